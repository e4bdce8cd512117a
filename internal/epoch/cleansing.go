package epoch

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/wire"
)

// CleansingLua defines noteCleansing.
//
//go:embed cleansing.lua
var CleansingLua string

// A cleansing is a moment at which a shard dropped every entry that the rejected sessions up to a fence
// had written, while those were still in its queue. A repair makes one, and so does a new epoch.
// It says nothing of later sessions, as which of those are rejected was not known for certain.
type cleansing struct{ fence, tail wire.Seq }

// Cleansings are those of one shard.
type Cleansings []cleansing

// ParseCleansings reads the state's field.
func ParseCleansings(field string) (all Cleansings) {
	for text := range strings.SplitSeq(field, ",") {
		var c cleansing
		if _, err := fmt.Sscanf(text, "%d:%d", &c.fence, &c.tail); err == nil {
			all = append(all, c)
		}
	}
	return all
}

// Hide reports whether what a rejected session wrote was gone from the cache when another came.
func (all Cleansings) Hide(rejected, other wire.Seq) bool {
	return slices.ContainsFunc(all, func(c cleansing) bool { return rejected <= c.fence && other > c.tail })
}
