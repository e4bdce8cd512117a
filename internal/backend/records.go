package backend

import (
	"slices"

	"github.com/cadsdb/cads/internal/wire"
)

// MaxPartitions is how many rows a namespace has in cads_partitions.
const MaxPartitions = 64

// A Generation is the per-record writes that were sealed together. They no longer
// change, and the next generation is not applied until all of this one is.
type Generation struct {
	// ID is the mark at which it was sealed, and Previous the ID of the one before.
	ID, Previous wire.Mark
	// Clean is the mark up to which the store had every write before this generation.
	Clean wire.Mark
	// Records is how many records it has. They are numbered from zero.
	Records int64
}

// Progress is a row of cads_partitions: of one generation's records, the store has
// those from First to before Done.
type Progress struct {
	Generation
	Partition   int
	First, Done int64
	// Refused says that some of them were refused, and left to the next generation.
	Refused bool
	// Epoch is the one in which the row was written.
	Epoch wire.Epoch
}

// A Portion is the guard for the records of a partition from From to before Done. It
// passes if Epoch is the store's, and the partition's row is of an earlier generation or
// is of this one and done up to From. The row then becomes Progress.
//
// Under a Portion, statements have no increments, and a row has one Put, one Update, one
// Delete, or a Delete and later a Put. Running them twice does no harm.
//
// A store without transactions cannot pass the guard and write as one step. It must:
//   - first record the generation in the row, with Done at From, so that no later epoch
//     reuses its ID;
//   - guard each row, so that a write never lands after one of a later generation,
//     even if that deleted the row;
//   - move Done last.
//
// It may leave some of the statements applied when it fails.
type Portion struct {
	Progress
	From int64
	// Rejections are records that it passes over.
	Rejections []Rejection
}

func (Portion) guard() {}

// Latest returns the partitions that have applied some of the newest generation.
func (h History) Latest() (rows []Progress) {
	for _, p := range h.Partitions {
		if len(rows) > 0 && p.ID > rows[0].ID {
			rows = rows[:0]
		}
		if p.ID > 0 && (len(rows) == 0 || p.ID == rows[0].ID) {
			rows = append(rows, p)
		}
	}
	return rows
}

// Generation returns the id of the newest generation that the store has any of, or zero.
func (h History) Generation() wire.Mark {
	if latest := h.Latest(); len(latest) > 0 {
		return latest[0].ID
	}
	return 0
}

// Clean returns the mark up to which the store is known to have every per-record write.
func (h History) Clean() wire.Mark {
	latest := h.Latest()
	if len(latest) == 0 {
		return 0
	} else if !h.Finished(latest[0].ID) || slices.ContainsFunc(latest, func(p Progress) bool { return p.Refused }) {
		return latest[0].Clean
	}
	return latest[0].ID
}

// Finished reports whether the store has gone through every generation up to one.
func (h History) Finished(generation wire.Mark) bool {
	latest := h.Latest()
	if len(latest) == 0 || latest[0].ID != generation {
		return h.Generation() >= generation
	}
	left := latest[0].Records
	for _, p := range latest {
		left -= p.Done - p.First
	}
	return left <= 0
}
