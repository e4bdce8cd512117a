package local

import (
	"github.com/maypok86/otter/v2"

	"github.com/cadsdb/cads/internal/schema"
)

// A bounded is a map that evicts. It is an interface to hide otter's generic types, which the compiler
// would otherwise instantiate anew in each of the application's packages.
type bounded[V any] interface {
	get(id schema.RowID) (V, bool)
	// peek does not count as a use, and returns the zero value if there is none.
	peek(id schema.RowID) V
	set(id schema.RowID, value V)
	// change replaces a value or removes it, atomically.
	change(id schema.RowID, fn func(V) (_ V, keep bool))
	close()
}

type otterMap[V any] struct{ *otter.Cache[schema.RowID, V] }

// newBounded returns a map whose values weigh at most limit. evicted runs before one is gone.
func newBounded[V any](limit uint64, weigh func(schema.RowID, V) uint32, evicted func(schema.RowID)) bounded[V] {
	return otterMap[V]{otter.Must(&otter.Options[schema.RowID, V]{
		MaximumWeight: limit, Weigher: weigh,
		OnAtomicDeletion: func(e otter.DeletionEvent[schema.RowID, V]) {
			if e.WasEvicted() {
				evicted(e.Key)
			}
		},
	})}
}

func (m otterMap[V]) get(id schema.RowID) (V, bool) { return m.GetIfPresent(id) }

func (m otterMap[V]) peek(id schema.RowID) V {
	entry, _ := m.GetEntryQuietly(id)
	return entry.Value
}

func (m otterMap[V]) set(id schema.RowID, value V) { m.Set(id, value) }

func (m otterMap[V]) change(id schema.RowID, fn func(V) (V, bool)) {
	m.Compute(id, func(old V, _ bool) (V, otter.ComputeOp) {
		if value, keep := fn(old); keep {
			return value, otter.WriteOp
		}
		return old, otter.InvalidateOp
	})
}

func (m otterMap[V]) close() {
	m.StopAllGoroutines()
	m.InvalidateAll()
}
