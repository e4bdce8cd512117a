package local

import (
	"strings"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// Versions is a bounded list of the newest version of each entry that the process has written or seen.
// A replica that has that version or a later one can answer for the entry. All its methods but Least do
// nothing on a nil one.
type Versions struct {
	list bounded[sighting]
	// lost has when the list last forgot an entry. Only a request to the primary that was sent after that
	// is sure to find all that the process had seen.
	lost marks
}

type sighting struct {
	version wire.Version
	// vouched is when the last such request was sent, or zero.
	vouched cache.Instant
}

// NewVersions returns a list for some entries.
func NewVersions(size int) *Versions {
	v := &Versions{}
	v.list = newBounded(uint64(size), func(schema.RowID, sighting) uint32 { return 1 }, v.lost.mark)
	return v
}

// Close releases the list.
func (v *Versions) Close() {
	if v != nil {
		v.list.close()
	}
}

func (v *Versions) whole(s sighting) bool { return s.vouched > v.lost.all.get() }

// Least returns the oldest version that a replica may answer with, or false if that is not known.
func (v *Versions) Least(e wire.Epoch, id schema.RowID) (wire.Version, bool) {
	s, _ := v.list.get(id)
	return s.version, v.whole(s) && s.version.Epoch() == e
}

// Saw notes a version, if there is one. sent is when the request for it went to the primary, or zero if it
// came from elsewhere.
func (v *Versions) Saw(id schema.RowID, version wire.Version, sent cache.Instant) {
	if v == nil || version == "" {
		return
	} else if s := v.list.peek(id); s.version >= version && v.whole(s) {
		return
	}
	v.list.change(id, func(s sighting) (sighting, bool) {
		if s.version < version {
			s.version = wire.Version(strings.Clone(string(version)))
		}
		if sent > v.lost.of(id) {
			s.vouched = max(s.vouched, sent)
		}
		return s, true
	})
}

// Forget notes that the process has written or seen a value of an entry, or of a family's, whose version
// it does not know.
func (v *Versions) Forget(id schema.RowID) {
	if v != nil {
		v.list.change(id, func(sighting) (sighting, bool) {
			v.lost.mark(id)
			return sighting{}, false
		})
	}
}
