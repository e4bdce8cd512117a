// Package health examines a deployment: what Redis and the store are set to, and what that means
// for buffered writes.
//
// Its invariant: it writes nothing to either, so it is safe on a server that was named by mistake.
package health

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
)

// A Level is how much a finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failure Level = "failure"
)

// A Finding is one fact, and what to do about it unless it is OK.
type Finding struct {
	Level               Level
	Subject, Fact, Cure string
}

// A Report is findings, in the order in which they were made.
type Report []Finding

// Pass adds a fact that needs no cure.
func (r *Report) Pass(subject, fact string) { *r = append(*r, Finding{OK, subject, fact, ""}) }

// Warn adds a risk or a cost.
func (r *Report) Warn(subject, fact, cure string) {
	*r = append(*r, Finding{Warning, subject, fact, cure})
}

// Fail adds something that breaks a promise, or keeps CADS from working.
func (r *Report) Fail(subject, fact, cure string) {
	*r = append(*r, Finding{Failure, subject, fact, cure})
}

// A Surveyor is a stores.Store that can be looked at without joining a namespace.
type Surveyor interface {
	// Identify returns the id that the store has in the namespace, or "" if nobody has opened that.
	Identify(ctx context.Context, options backend.Options) (string, error)
	// Survey checks the server, the bookkeeping, the namespace's tables, and some others. It also
	// reports whether the store has transactions.
	Survey(ctx context.Context, options backend.Options, tables []string) (_ Report, transactions bool, _ error)
}

// AtLeast reports whether a version, such as 10.11.6-MariaDB, is no older than another.
func AtLeast(version string, oldest ...int) bool {
	parts := strings.FieldsFunc(version, func(r rune) bool { return r < '0' || r > '9' })
	for i, want := range oldest {
		if i == len(parts) {
			return false
		} else if got, _ := strconv.Atoi(parts[i]); got != want { // it is all digits
			return got > want
		}
	}
	return true
}

// Version adds a server's version, which is a failure if it is older than CADS needs.
func (r *Report) Version(subject, product, version string, oldest ...int) {
	if AtLeast(version, oldest...) {
		r.Pass(subject, product+" "+version)
		return
	}
	needed := strings.ReplaceAll(strings.Trim(fmt.Sprint(oldest), "[]"), " ", ".")
	r.Fail(subject, product+" "+version+" is too old", "upgrade to "+needed+" or later")
}
