package harness

import (
	"testing"

	"github.com/cadsdb/cads/writeback"
)

func TestTheShareAppliedLeavesOutEarlierRuns(t *testing.T) {
	first := writeback.Status{Shards: []writeback.ShardStatus{{Applied: 100}, {Applied: 50}}}
	last := writeback.Status{Sessions: 6, Records: 4, Shards: []writeback.ShardStatus{{Applied: 120}, {Applied: 60}}}
	if busy, idle := appliedShare(first, last), appliedShare(first, first); busy != 0.75 || idle != 1 {
		t.Error(busy, idle)
	}
}
