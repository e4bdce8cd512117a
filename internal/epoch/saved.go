package epoch

import (
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// The keys that hold a shard's buffered writes, less its prefix. restore.lua has them too.
var (
	Hashes  = []string{"mapping", "parts", "open:writes", "sealed:writes"}
	Streams = []string{"queue", "open:pending", "sealed:pending"}
)

// A Piece is some fields and values of one of the Hashes, or an entry of one of the Streams: its id,
// then its fields and values.
type Piece struct {
	Shard shard.ID
	Key   string
	Words []string
}

// Size returns about how many bytes some words take in a request.
func Size(words []string) (size int) {
	for _, word := range words {
		size += len(word) + 16
	}
	return size
}

// Fields are those of a shard's state.
type Fields map[string]string

// FieldsOf takes names and values in turn.
func FieldsOf(pairs []string) Fields {
	f := Fields{}
	for i := 1; i < len(pairs); i += 2 {
		f[pairs[i-1]] = pairs[i]
	}
	return f
}

// Int returns the number that a field begins with, or zero.
func (f Fields) Int(name string) int64 {
	word, _, _ := strings.Cut(f[name], " ")
	n, _ := strconv.ParseInt(word, 10, 64)
	return n
}

// Saved is a copy of the buffered writes that an epoch had at one instant.
type Saved struct {
	Epoch  wire.Epoch
	Shards []Fields
	// Pieces gives out the keys' contents, shard by shard.
	Pieces func(func(Piece) error) error
	// Force takes it on trust that the epochs which this Redis has not seen wrote nothing.
	Force bool
}

func (d Saved) state(at int) state {
	f := d.Shards[at]
	mark := func(name string) wire.Mark { return wire.Mark(f.Int(name)) }
	return state{
		epoch: d.Epoch, tail: wire.Seq(f.Int("tail")), applied: wire.Seq(f.Int("applied")),
		records: recordState{mark("mark"), mark("sealed"), mark("clean"), f.Int("dirty"), f.Int("records"), true},
	}
}

// present reports whether each of the writes is in the store, or on its way there in this Redis.
func (d Saved) present(v survey) bool {
	for at, s := range v {
		ours, h := d.state(at), s.history
		sessions := ours.tail == ours.applied || h.Survives(d.Epoch, ours.tail) && (ours.tail <= h.Fence.Seq || s.agrees())
		records := ours.records.open+ours.records.inSealed == 0 ||
			h.RecordsSurvive(d.Epoch, ours.records.mark) && (ours.records.mark <= h.Clean() || s.agrees())
		if !sessions || !records {
			return false
		}
	}
	return true
}

var errNewer = fault.Invalidf("the namespace has taken newer writes without the dump's, which could undo or repeat them; nothing was restored")

// fit refuses writes that do not continue the store's history. Otherwise it returns each shard's row
// for an epoch that has them, but for its number and closure.
func (d Saved) fit(v survey, transactions bool) ([]backend.Epoch, error) {
	next := make([]backend.Epoch, len(v))
	for at, s := range v {
		if _, err := d.fitShard(at, s, transactions); err != nil {
			return nil, err
		}
		next[at] = backend.Epoch{After: d.state(at).tail, Routing: s.last().Routing, Judge: func(fence wire.Seq, partitions []backend.Progress) (wire.Mark, error) {
			now := s
			now.history.Fence.Seq, now.history.Partitions = fence, partitions
			return d.fitShard(at, now, transactions)
		}}
	}
	return next, nil
}

// fitShard returns the last of a shard's marks that would survive, or why its writes cannot be restored.
func (d Saved) fitShard(at int, s sighting, transactions bool) (wire.Mark, error) {
	ours, h := d.state(at), s.history
	then, latest := h.Through(d.Epoch), h.Latest()
	verdict := judgeRecords(ours, then, true, transactions)
	switch n := len(then.Epochs); {
	case n == 0 || then.Epochs[n-1].Number != d.Epoch:
		return 0, fault.Invalidf("the store does not know the dump's epoch %d: it is from a backup before that, or %d epochs have passed",
			d.Epoch, backend.MaxEpochs)
	case h.Fence.Epoch.Shards() != d.Epoch.Shards() || s.last().Routing != then.Epochs[n-1].Routing:
		return 0, fault.Invalidf("the namespace has been resharded without the dump's writes, which belong to the old shards")
	case ours.applied > h.Fence.Seq || !h.Finished(ours.records.clean):
		return 0, fault.Invalidf("the store lacks writes that it had when the dump was taken, and that the dump's build on")
	case !h.Survives(d.Epoch, h.Fence.Seq), len(latest) > 0 && latest[0].Epoch > d.Epoch && !h.Through(latest[0].Epoch).RecordsSurvive(d.Epoch, latest[0].ID):
		return 0, errNewer
	case verdict.verdict == setAside && ours.records.open+ours.records.inSealed > 0:
		return 0, fault.Invalidf("the store has some of the dump's per-record writes or newer ones, and cannot tell which")
	}
	return verdict.survivor, nil
}

var errElsewhere = fault.Invalidf("since the dump, the namespace has been opened on another Redis, or on this one before it was emptied or restarted; " +
	"if nothing was written there, force the restore")

// overtaken reports whether the store's epoch is later than the dump's and this Redis's, and was not begun for this Redis.
func (d Saved) overtaken(v survey) bool {
	return slices.ContainsFunc(v, func(s sighting) bool { return s.last().Number > max(s.epoch, d.Epoch) && !s.answered() })
}

// vouch refuses if there has been an epoch since the dump that this Redis knows nothing of. A
// synchronous write moves no fence, so only the Redis that it went through can tell of it.
func (d Saved) vouch(v survey) error {
	for _, s := range v {
		unseen := func(e backend.Epoch) bool {
			unopened := e.Closure == s.closure || s.held() && strings.HasSuffix(e.Closure, s.process)
			return e.Number > d.Epoch && !unopened && (s.since == 0 || e.Number < s.since)
		}
		if !d.Force && slices.ContainsFunc(s.history.Epochs, unseen) {
			return errElsewhere
		}
	}
	return nil
}
