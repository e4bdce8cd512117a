package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A service is the program, running on a loopback port.
type service struct {
	t      *testing.T
	url    string
	client *http.Client
	// stop does what an interrupt does, and waits for the end.
	stop func()
}

func start(t *testing.T, redisAddress string, db *testenv.DB) service {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	file, _, _ := strings.Cut(strings.TrimPrefix(db.URL, "sqlite:"), "?")
	ctx, interrupt := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, listener, redisAddress, file)
		_ = listener.Close() // so that requests fail, not hang, if it never served
	}()
	s := service{t: t, url: "http://" + listener.Addr().String(), client: &http.Client{Transport: &http.Transport{}}}
	s.stop = sync.OnceFunc(func() {
		s.client.CloseIdleConnections()
		interrupt()
		testenv.Must(t, <-ended)
	})
	t.Cleanup(s.stop)
	return s
}

// expect sends "METHOD path body", and checks the status and that the answer has some text.
func (s service) expect(request string, status int, text string) {
	s.t.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.url+path, strings.NewReader(body))
	var response *http.Response
	if err == nil {
		response, err = s.client.Do(r)
	}
	if err != nil {
		s.t.Errorf("%s %s: %v", method, path, err)
		return
	}
	answer, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil || response.StatusCode != status || !strings.Contains(string(answer), text) {
		s.t.Errorf("%s %s: got %d %s (%v), want %d %s", method, path, response.StatusCode, answer, err, status, text)
	}
}

func TestItServesAndLeavesEverythingInTheDatabase(t *testing.T) {
	redis, db := testenv.OwnRedis(t), testenv.NewDB(t, dial.SQLite)
	s := start(t, redis.Addr, db)
	for i, city := range []string{"Lima", "Oslo", "Oslo", "Pune"} {
		s.expect(fmt.Sprintf(`POST /profiles {"name": "p%d", "city": %q}`, i+1, city), 201, fmt.Sprintf(`{"id":%d,`, i+1))
	}
	s.expect("GET /profiles/1/friends", 200, `{"friends":[],"total":0}`)
	s.expect("GET /profiles/1/cities", 200, `[]`)
	for _, friend := range []string{"4", "2", "3", "3"} {
		s.expect("PUT /profiles/1/friends/"+friend, 204, "")
	}
	s.expect("GET /profiles/1/friends?limit=2", 200,
		`{"friends":[{"id":2,"name":"p2","city":"Oslo"},{"id":3,"name":"p3","city":"Oslo"}],"total":3,"next":3}`)
	s.expect("GET /profiles/1/friends?limit=2&after=3", 200, `{"friends":[{"id":4,"name":"p4","city":"Pune"}],"total":3}`)
	s.expect("GET /profiles/4/friends", 200, `{"friends":[{"id":1,"name":"p1","city":"Lima"}],"total":1}`)

	s.expect("GET /profiles/1/cities", 200, `[{"city":"Oslo","friends":2},{"city":"Pune","friends":1}]`)
	s.expect(`PATCH /profiles/3 {"city": "Pune"}`, 204, "")
	s.expect("GET /profiles/1/cities", 200, `[{"city":"Pune","friends":2},{"city":"Oslo","friends":1}]`)
	s.expect("DELETE /profiles/2/friends/1", 204, "")
	s.expect("GET /profiles/1/cities", 200, `[{"city":"Pune","friends":2}]`)

	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 25 {
				s.expect("POST /profiles/1/likes", 204, "")
			}
		})
	}
	callers.Wait()
	const first = `{"id":1,"name":"p1","city":"Lima","likes":200,"friends":2}`
	s.expect("GET /profiles/1", 200, first)
	s.expect(`PATCH /profiles/2 {"name": "last"}`, 204, "")

	s.stop()
	db.Expect("SELECT * FROM profiles ORDER BY id", "1 p1 Lima; 2 last Oslo; 3 p3 Pune; 4 p4 Pune")
	db.Expect("SELECT * FROM likes ORDER BY profile", "1 200; 2 0; 3 0; 4 0")
	db.Expect("SELECT * FROM friendships ORDER BY profile, friend", "1 3; 1 4; 3 1; 4 1")
	start(t, redis.Addr, db).expect("GET /profiles/1", 200, first)
}

func TestABadRequestIsExplainedAndChangesNothing(t *testing.T) {
	db := testenv.NewDB(t, dial.SQLite)
	s := start(t, testenv.OwnRedis(t).Addr, db)
	s.expect(`POST /profiles {"name": "p1", "city": "Lima"}`, 201, "")
	for request, text := range map[string]string{
		`POST /profiles {"name": "p2"}`:       "needs both",
		`POST /profiles {"name": `:            "JSON",
		`PATCH /profiles/1 {"nick": "p2"}`:    "neither",
		`PATCH /profiles/1 {"name": " "}`:     "1 to 100 characters",
		"GET /profiles/one":                   "whole number",
		"GET /profiles/1/friends?limit=101":   "limit must be",
		"PUT /profiles/1/friends/1":           "its own friend",
		"DELETE /profiles/1/friends/somebody": "whole number",
	} {
		s.expect(request, 400, text)
	}
	for _, request := range []string{
		"GET /profiles/9", `PATCH /profiles/9 {"name": "p9"}`, "POST /profiles/9/likes",
		"GET /profiles/9/friends", "GET /profiles/9/cities", "PUT /profiles/1/friends/9",
	} {
		s.expect(request, 404, "no such profile")
	}
	s.expect(`POST /profiles {"name": "`+strings.Repeat("x", maxBodyBytes)+`"}`, 413, "at most")
	s.stop()
	db.Expect("SELECT * FROM profiles JOIN likes", "1 p1 Lima 1 0")
	db.Expect("SELECT count(*) FROM friendships", "0")
}

func TestOnlyAFailureThatChangedNothingInvitesARetry(t *testing.T) {
	for err, want := range map[error]int{
		writeback.ErrUnavailable: 503, writeback.ErrBacklogFull: 503, writeback.ErrClosed: 503, io.ErrUnexpectedEOF: 500,
		errors.Join(writeback.ErrUnavailable, writeback.ErrOutcomeUnknown): 504,
	} {
		status, message := explain(fmt.Errorf("private detail: %w", err))
		testenv.Equal(t, status, want)
		testenv.Equal(t, strings.Contains(message, "private"), false)
	}
}
