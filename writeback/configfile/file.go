package configfile

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/defaults"
	"github.com/cadsdb/cads/internal/secret"
	"github.com/cadsdb/cads/writeback"
)

// A File is what a file and its overrides come to.
type File struct {
	// Config lacks only its Store, and Redis if no URL was given.
	Config writeback.Config
	// StoreURL is for the caller to open a pool from. It may hold a password.
	StoreURL string
	Worker   Worker

	given map[string]given
}

// Worker is the section that only cads worker reads.
type Worker struct {
	// Listen is the address of its metrics and probes, or empty for none.
	Listen string
	// DrainTimeout is how long it goes on applying after it is told to stop.
	DrainTimeout time.Duration
}

// An Override sets a key from outside the file.
type Override struct {
	// Key is as in the file, with a dot after a section: "bgt.workers".
	Key, Value string
	// Origin names it in messages: a flag or a variable.
	Origin string
}

// Environment returns the overrides in the variables that are named for keys, such as CADS_REDIS and
// CADS_BGT_WORKERS. An empty one counts as unset.
func Environment() (overrides []Override) {
	for _, k := range keys {
		if value := os.Getenv(k.variable()); value != "" {
			overrides = append(overrides, Override{k.name, value, k.variable()})
		}
	}
	return overrides
}

// Load reads a file, or none if path is empty, and then the overrides, of which later ones win. If
// anything in them is wrong, the error is a writeback.ErrInvalid with a line for each problem, which
// begins with its file and line, or with its override's origin.
func Load(path string, overrides ...Override) (*File, error) {
	l := loader{File: File{Worker: Worker{defaultListen, defaultDrainTimeout}, given: map[string]given{}}, path: path}
	if path != "" {
		if err := l.read(); err != nil {
			return nil, err
		}
	}
	for _, o := range overrides {
		if k := findKey(o.Key); k != nil {
			l.set(k, o.Value, place{origin: o.Origin})
		} else {
			l.unknown(o.Key, place{origin: o.Origin})
		}
	}
	l.checkTogether()
	if len(l.problems) == 0 {
		return &l.File, nil
	}
	slices.SortStableFunc(l.problems, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	lines := make(problemsError, len(l.problems))
	for i, p := range l.problems {
		lines[i] = p.String() + ": " + p.text
	}
	return nil, lines
}

type problemsError []string

func (p problemsError) Error() string { return strings.Join(p, "\n") }

func (problemsError) Unwrap() error { return writeback.ErrInvalid }

// A Setting is a key's value in effect.
type Setting struct {
	// Value is in the file's notation, with any password masked.
	Key, Value string
	// Origin is "default", "file", or an override's.
	Origin string
}

// Settings returns every key's value as it was loaded.
func (f *File) Settings() []Setting {
	settings := make([]Setting, len(keys))
	for i, k := range keys {
		switch g, ok := f.given[k.name]; {
		case !ok:
			settings[i] = Setting{k.name, k.fallback, "default"}
		case g.line > 0:
			settings[i] = Setting{k.name, g.value, "file"}
		default:
			settings[i] = Setting{k.name, g.value, g.origin}
		}
	}
	return settings
}

// A place is a line of a file, or an override.
type place struct {
	origin string
	line   int
}

func (p place) String() string {
	if p.line == 0 {
		return p.origin
	}
	return p.origin + ":" + strconv.Itoa(p.line)
}

// given is a value that was taken, as it is shown.
type given struct {
	place
	value string
}

type problem struct {
	place
	text string
}

type loader struct {
	File
	path     string
	lines    map[string]int // where the file first has each key
	problems []problem
}

func (l *loader) complain(at place, format string, args ...any) {
	l.problems = append(l.problems, problem{at, fmt.Sprintf(format, args...)})
}

func (l *loader) set(k *key, text string, at place) {
	switch value, err := k.set(&l.File, strings.TrimSpace(text)); {
	case err == nil:
		l.given[k.name] = given{at, value}
	case at.line == 0: // an override's origin names its key
		l.complain(at, "%v", err)
	default:
		l.complain(at, "%s: %v", k.name, err)
	}
}

func (l *loader) unknown(name string, at place) {
	if near := nearestKey(name); near != "" {
		l.complain(at, "unknown key %s; did you mean %s?", quote(name), near)
	} else {
		l.complain(at, "unknown key %s; `cads config check` lists the keys", quote(name))
	}
}

func (l *loader) checkTogether() {
	lease, timeout := cmp.Or(l.Config.LeaseTTL, defaults.LeaseTTL), cmp.Or(l.Config.Timeout, defaults.Timeout)
	if timeout <= lease {
		l.complain(cmp.Or(l.given["timeout"], l.given["lease_ttl"]).place, "timeout (%s) must be longer than lease_ttl (%s)", showDuration(timeout), showDuration(lease))
	}
}

// quote makes the user's text fit for a message.
func quote(text string) string {
	const most = 60
	if text = secret.Hide(text); len(text) > most {
		return strconv.Quote(text[:most]) + "..."
	}
	return strconv.Quote(text)
}
