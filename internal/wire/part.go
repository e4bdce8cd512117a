package wire

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/shard"
)

// A Place is a session's number in a shard's queue.
type Place struct {
	Shard shard.ID
	Seq   Seq
}

// A Joint is a session that has a part in each of several queues.
type Joint struct {
	Token  string
	Places []Place
	// Lost says that Redis no longer has all of its parts.
	Lost bool
}

// A PartState says what has become of a part.
type PartState byte

// The states.
const (
	NoPart    PartState = 0
	Prepared  PartState = 'p'
	Committed PartState = 'c'
	Aborted   PartState = 'a'
)

// A Part is what a shard knows of its part of a Joint; see internal/commit/parts.lua.
type Part struct {
	State  PartState
	Seq    Seq
	Epoch  Epoch
	Round  int64
	Shards shard.Set
	// Once it is committed: the queue's tail then, and where all the parts are.
	Finished Seq
	Places   []Place
}

// DecodePart reads a part's state. Anything else, damage included, is NoPart.
func DecodePart(text string) Part {
	words := strings.SplitN(text, " ", 7+shard.Max)
	if len(words) < 5 || len(words[0]) != 1 {
		return Part{}
	}
	whole := true
	number := func(word string, base, bits int) uint64 {
		n, err := strconv.ParseUint(word, base, bits)
		whole = whole && err == nil
		return n
	}
	p := Part{
		State: PartState(words[0][0]), Seq: Seq(number(words[1], 10, 63)), Epoch: Epoch(number(words[2], 16, 63)),
		Round: int64(number(words[3], 10, 63)), Shards: shard.Set(number(words[4], 16, 64)),
	}
	if p.State == Committed && len(words) == 6+p.Shards.Len() {
		p.Finished, p.Places = Seq(number(words[5], 10, 63)), make([]Place, 0, p.Shards.Len())
		for at := range p.Shards.All() {
			p.Places = append(p.Places, Place{at, Seq(number(words[6+len(p.Places)], 10, 63))})
		}
	} else if p.State != Prepared && p.State != Aborted {
		whole = false
	}
	if !whole {
		return Part{}
	}
	return p
}

// EncodePlaces returns how a committed part's state ends.
func EncodePlaces(places []Place) string {
	var text []byte
	for _, p := range places {
		text = fmt.Appendf(text, " %d", p.Seq)
	}
	return string(text)
}
