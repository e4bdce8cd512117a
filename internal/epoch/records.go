package epoch

import (
	"slices"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/wire"
)

// recordState is what Redis holds of the per-record writes.
type recordState struct {
	mark, sealed, clean wire.Mark
	open, inSealed      int64 // counts of records
	whole               bool
}

// A verdict is what a new epoch does with those.
type verdict string

const (
	// keep is for a Redis that knows every generation that the store does.
	keep verdict = "keep"
	// prune is for one whose open generation was sealed, and partly applied, after the state
	// that it is in. The store has newer values for some records, which must not be undone.
	prune verdict = "prune"
	// drop is for one whose writes are all in the store.
	drop verdict = "drop"
	// setAside is for one whose writes do not continue the store's history.
	setAside verdict = "set aside"
)

// A recovery is a verdict and its terms.
type recovery struct {
	verdict  verdict
	survivor wire.Mark // the last mark that is in the store, or still will be
	clean    wire.Mark
	fresh    wire.Mark          // past every mark that has been used
	applied  []backend.Progress // of the open generation under prune, and of the sealed one under keep
}

func judgeRecords(s state, h backend.History, sameStore, transactions bool) recovery {
	ours, latest, generation := s.records, h.Latest(), h.Generation()
	r := recovery{verdict: setAside, survivor: h.Clean(), clean: h.Clean(), fresh: max(ours.mark, generation) + 1}
	if !sameStore || !h.RecordsSurvive(s.epoch, ours.mark) {
		return r
	}
	switch {
	case ours.whole && h.Finished(ours.clean) && generation <= ours.sealed:
		if r.verdict = keep; generation == ours.sealed {
			r.applied = latest
		}
	case ours.mark <= r.clean:
		r.verdict = drop
		return r
	// Without transactions, the store may have more of a generation than its partitions show.
	// A later epoch's generation is known to be this open one only if it was sealed with nothing added.
	case ours.whole && transactions && generation > ours.sealed && latest[0].Previous == ours.sealed &&
		(latest[0].Epoch == s.epoch || generation == ours.mark):
		r.verdict, r.applied = prune, latest
	default:
		return r
	}
	// A record that was refused is lost if this Redis never saw it left to the next generation.
	refused := slices.ContainsFunc(latest, func(p backend.Progress) bool { return p.Refused }) ||
		r.verdict == prune && ours.inSealed > 0 && latest[0].Clean < ours.sealed
	if !refused || generation < ours.sealed || generation == ours.sealed && ours.inSealed == 0 {
		r.survivor = max(r.survivor, ours.mark)
	}
	return r
}

func (r recovery) appendArgs(args []any) []any {
	args = append(args, string(r.verdict), int64(r.clean), int64(r.fresh))
	for _, p := range r.applied {
		args = append(args, p.First, p.Done)
	}
	return args
}
