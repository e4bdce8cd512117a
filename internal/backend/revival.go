package backend

import (
	"slices"
	"strconv"

	"github.com/cadsdb/cads/internal/wire"
)

// An epoch that a restore begins continues the dump's epoch, and not those in between, which gave
// the store nothing. Its closure says so: "r", that epoch, and then what makes it unique.
const revivalMark, revivedEnd, revivalSize = 'r', 11, 23

// Revival returns how the closure of such an epoch begins. With a Redis process's id, it has 63 bytes.
func Revival(of wire.Epoch, token string) string {
	return (string(revivalMark) + of.String() + token)[:revivalSize]
}

// Revives returns the epoch whose dump this one began from, or zero.
func (e Epoch) Revives() wire.Epoch {
	if len(e.Closure) < revivalSize || e.Closure[0] != revivalMark {
		return 0
	}
	n, _ := strconv.ParseInt(e.Closure[1:revivedEnd], 16, 64) // zero, if it is damaged
	return wire.Epoch(n)
}

// Through returns the history without the epochs after one.
func (h History) Through(last wire.Epoch) History {
	if i := slices.IndexFunc(h.Epochs, func(e Epoch) bool { return e.Number > last }); i >= 0 {
		h.Epochs = h.Epochs[:i]
	}
	return h
}
