package faults

import (
	"errors"
	"strings"

	"github.com/cadsdb/cads/writeback"
)

// A Level is a durability level, as a flag's value.
type Level writeback.Durability

// DefaultLevel covers both restarts and failovers.
var DefaultLevel = Level{Replicas: 1, Disk: true}

// Set reads memory, or a list of replicas, disk and store.
func (l *Level) Set(text string) error {
	if *l = (Level{}); text == "memory" {
		return nil
	}
	for name := range strings.SplitSeq(text, ",") {
		switch name {
		case "replicas":
			l.Replicas = 1
		case "disk":
			l.Disk = true
		case "store":
			l.Store = true
		default:
			return errors.New("give memory, or one or more of replicas, disk and store, with commas between")
		}
	}
	return nil
}

func (l *Level) String() string {
	if l.volatile() {
		return "memory"
	}
	var names []string
	for i, on := range []bool{l.Replicas > 0, l.Disk, l.Store} {
		if on {
			names = append(names, []string{"replicas", "disk", "store"}[i])
		}
	}
	return strings.Join(names, ",")
}

// Type is the flag's placeholder in the help text.
func (*Level) Type() string { return "level" }

func (l *Level) volatile() bool { return *l == Level{} }
