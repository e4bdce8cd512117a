package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cadsdb/cads/writeback"
)

const (
	maxBodyBytes = 4 << 10
	maxText      = 100 // characters in a name or a city
	maxPage      = 100
)

var errBadRequest = errors.New("bad request")

func routes(n *network) http.Handler {
	a, mux := api{n}, http.NewServeMux()
	mux.Handle("POST /profiles", handler(a.createProfile))
	mux.Handle("GET /profiles/{id}", withID(a.getProfile))
	mux.Handle("PATCH /profiles/{id}", withID(a.editProfile))
	mux.Handle("POST /profiles/{id}/likes", withID(a.like))
	mux.Handle("GET /profiles/{id}/friends", withID(a.listFriends))
	mux.Handle("PUT /profiles/{id}/friends/{friend}", withID(a.changeFriend))
	mux.Handle("DELETE /profiles/{id}/friends/{friend}", withID(a.changeFriend))
	mux.Handle("GET /profiles/{id}/cities", withID(a.listCities))
	return http.MaxBytesHandler(mux, maxBodyBytes)
}

type api struct{ network *network }

func (a api) createProfile(w http.ResponseWriter, r *http.Request) error {
	in, err := readProfile(r)
	if err != nil {
		return err
	} else if in.Name == nil || in.City == nil {
		return fmt.Errorf("%w: a new profile needs both a name and a city", errBadRequest)
	}
	created, err := a.network.create(r.Context(), profile{Name: *in.Name, City: *in.City})
	if err == nil {
		w.Header().Set("Location", fmt.Sprint("/profiles/", created.ID))
		reply(w, http.StatusCreated, created)
	}
	return err
}

func (a api) getProfile(w http.ResponseWriter, r *http.Request, id int64) error {
	s, err := a.network.summarize(r.Context(), id)
	if err == nil {
		reply(w, http.StatusOK, s)
	}
	return err
}

func (a api) editProfile(w http.ResponseWriter, r *http.Request, id int64) error {
	in, err := readProfile(r)
	if err != nil {
		return err
	}
	return noContent(w, a.network.edit(r.Context(), id, in.Name, in.City))
}

func (a api) like(w http.ResponseWriter, r *http.Request, id int64) error {
	return noContent(w, a.network.like(r.Context(), id))
}

func (a api) listFriends(w http.ResponseWriter, r *http.Request, id int64) error {
	query := r.URL.Query()
	after, badAfter := number("after", cmp.Or(query.Get("after"), "0"), 0, math.MaxInt64)
	limit, badLimit := number("limit", cmp.Or(query.Get("limit"), "20"), 1, maxPage)
	if err := cmp.Or(badAfter, badLimit); err != nil {
		return err
	}
	page, err := a.network.friends(r.Context(), id, after, int(limit))
	if err == nil {
		reply(w, http.StatusOK, page)
	}
	return err
}

func (a api) changeFriend(w http.ResponseWriter, r *http.Request, id int64) error {
	friend, err := number("the friend's id", r.PathValue("friend"), 1, math.MaxInt64)
	if err != nil {
		return err
	} else if r.Method == http.MethodDelete {
		return noContent(w, a.network.unfriend(r.Context(), id, friend))
	}
	return noContent(w, a.network.befriend(r.Context(), id, friend))
}

func (a api) listCities(w http.ResponseWriter, r *http.Request, id int64) error {
	cities, err := a.network.cities(r.Context(), id)
	if err == nil {
		reply(w, http.StatusOK, cities)
	}
	return err
}

// profileInput has nil for a field that the request leaves out.
type profileInput struct {
	Name *string `json:"name"`
	City *string `json:"city"`
}

func readProfile(r *http.Request) (in profileInput, err error) {
	body, err := io.ReadAll(r.Body)
	if err == nil {
		err = json.Unmarshal(body, &in)
	}
	if err != nil {
		return in, fmt.Errorf("%w: reading the body as JSON: %w", errBadRequest, err)
	} else if in == (profileInput{}) {
		return in, fmt.Errorf("%w: the body has neither a name nor a city", errBadRequest)
	}
	for _, text := range []*string{in.Name, in.City} {
		if text != nil && (strings.TrimSpace(*text) == "" || utf8.RuneCountInString(*text) > maxText) {
			return in, fmt.Errorf("%w: a name or a city has 1 to %d characters", errBadRequest, maxText)
		}
	}
	return in, nil
}

func number(name, text string, least, most int64) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%w: %s must be a whole number from %d to %d", errBadRequest, name, least, most)
	}
	return n, nil
}

// A handler either answers, or returns the error to answer with.
type handler func(w http.ResponseWriter, r *http.Request) error

func withID(h func(w http.ResponseWriter, r *http.Request, id int64) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		id, err := number("the profile's id", r.PathValue("id"), 1, math.MaxInt64)
		if err != nil {
			return err
		}
		return h(w, r, id)
	}
}

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h(w, r)
	if err == nil {
		return
	}
	status, message := explain(err)
	if status >= http.StatusInternalServerError && r.Context().Err() == nil {
		slog.Error("a request failed", "method", r.Method, "path", r.URL.Path, "error", err)
	}
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	reply(w, status, map[string]string{"error": message})
}

// explain turns an error into a status, and a message that is fit for the caller.
func explain(err error) (status int, message string) {
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case errors.Is(err, writeback.ErrOutcomeUnknown): // not a 503, as a blind retry could count a like twice
		return http.StatusGatewayTimeout, "the change may have been made; check before repeating it"
	case tooLarge:
		return http.StatusRequestEntityTooLarge, fmt.Sprintf("a body has at most %d bytes", maxBodyBytes)
	case errors.Is(err, errBadRequest), errors.Is(err, writeback.ErrInvalid):
		return http.StatusBadRequest, err.Error()
	case errors.Is(err, writeback.ErrNotFound):
		return http.StatusNotFound, "there is no such profile"
	case errors.Is(err, writeback.ErrUnavailable), errors.Is(err, writeback.ErrBacklogFull), errors.Is(err, writeback.ErrClosed):
		return http.StatusServiceUnavailable, "nothing was changed; try again shortly"
	}
	return http.StatusInternalServerError, "internal error"
}

func reply[V any](w http.ResponseWriter, status int, body V) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the caller has gone
}

func noContent(w http.ResponseWriter, err error) error {
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
