package writeback

import "sync/atomic"

// maxStreak bounds the inserts that go by a forecast before one tests it.
const maxStreak = 255

// A forecast says whether Redis is likely to know nothing of the key of a table's next insert. Looking
// the key up first then spares a commit that would fail. Updates that race only blur it.
type forecast struct{ streak, left atomic.Int32 }

func (f *forecast) expectsMiss() bool { return f.left.Load() > 0 && f.left.Add(-1) >= 0 }

// tested notes what became of an insert that was not looked up first.
func (f *forecast) tested(missed bool) {
	if streak := f.streak.Load(); missed {
		f.streak.Store(min(2*streak+1, maxStreak))
		f.left.Store(streak)
	} else if streak > 0 {
		f.streak.Store(0)
	}
}
