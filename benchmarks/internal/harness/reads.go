package harness

import (
	"errors"
	"strings"

	"github.com/cadsdb/cads/writeback"
)

// Reading is how the policies of CADS read.
type Reading struct {
	LocalCache writeback.LocalCache
	Push       Push
	writeback.Reads
}

// LocalCacheBytes holds all of any workload at its default size.
const LocalCacheBytes = 1 << 30

// replicaVersions is more than any workload reads in a run.
const replicaVersions = 4_000_000

func (r Reading) replicaReads() writeback.ReplicaReads {
	if r.FromReplicas {
		return writeback.ReplicaReads{Versions: replicaVersions}
	}
	return writeback.ReplicaReads{}
}

// A Push is how changes reach a local cache. It is a flag's value.
type Push string

// The ways.
const (
	PushAdaptive Push = "adaptive"
	PushAlways   Push = "always"
	PushNever    Push = "never"
)

// Set reads a way's name.
func (p *Push) Set(name string) error {
	push := Push(strings.ToLower(strings.TrimSpace(name)))
	if push != PushAdaptive && push != PushAlways && push != PushNever {
		return errors.New("the choices are adaptive, always and never")
	}
	*p = push
	return nil
}

func (p *Push) String() string { return string(*p) }

// Type is the flag's placeholder in the help text.
func (*Push) Type() string { return "name" }

// Options returns the hint that a table takes for it.
func (p *Push) Options() []writeback.TableOption {
	return map[Push][]writeback.TableOption{PushAlways: {writeback.PropagateAlways()}, PushNever: {writeback.PropagateNever()}}[*p]
}
