// Package history records what worker processes asked and were told, and checks the store
// and every read against that.
//
// Its invariant: the check is exact, and linear but for a few sorts. Each write adds 1 to an
// octal digit of its own, so any value of a row says how many times it holds each write.
package history

// A Page is a few rows that one writer writes, Slots times at most and one call after
// another. It stops at its first error. Its id says all that a reader needs to know.
type Page int64

// Slots is the number of writes in a page.
const Slots = 20

// Pots is the number of rows in each design that all writers add to.
const Pots = 4

// A Shape is what each write of a page does.
type Shape int

// The shapes.
const (
	Single   Shape = iota // increments one row, in a single call
	Pair                  // increments two rows in a session
	Mixed                 // increments a row of each design
	Deposit               // increments a row and a pot
	Transfer              // reads two rows and a pot, and puts them back changed
	Relay                 // increments a row, inserts a token, and deletes the token before it
)

// A Design indexes what is kept once for each way of buffering.
type Design int

// The designs.
const (
	Queue Design = iota
	PerRecord
)

// NewPage returns the id of a process's nth page.
func NewPage(process int, n int64, shape Shape, design Design) Page {
	return Page(int64(process)<<36 | n<<4 | int64(design)<<3 | int64(shape))
}

// Shape is what the page's writes do.
func (p Page) Shape() Shape { return Shape(p & 7) }

// Legs is the number of rows that each write marks.
func (p Page) Legs() int {
	if s := p.Shape(); s == Pair || s == Mixed || s == Transfer {
		return 2
	}
	return 1
}

// Design is where a leg is kept. Tokens and the pot go with leg 0.
func (p Page) Design(leg int) Design {
	if p.Shape() == Mixed {
		return Design(leg)
	}
	return Design(p >> 3 & 1)
}

// Atomic reports whether the page's sessions reach the store whole.
func (p Page) Atomic() bool { return p.Design(0) == Queue && p.Design(1) == Queue }

// Row is the key of a leg.
func (p Page) Row(leg int) int64 { return int64(p)<<2 | int64(leg) }

// PageOf returns the page that a leg belongs to.
func PageOf(row int64) Page { return Page(row >> 2) }

// Token is the key of the token that a write inserts. Keys are reused, so that deleted rows
// are inserted again.
func (p Page) Token(slot int) int64 { return p.Row(slot % 3) }

// Pot returns the pot that the page's writes add 1 to, if any.
func (p Page) Pot() (pot int, ok bool) {
	return int(p >> 4 % Pots), p.Shape() == Deposit || p.Shape() == Transfer
}

// PotRow is the key of a pot, in the table of the legs.
func PotRow(pot int) int64 { return -1 - int64(pot) }

// Mark is what a write adds to each leg, and what its token is worth.
func Mark(slot int) int64 { return 1 << (3 * slot) }

// times is how often a leg's value holds a write.
func times(marks int64, slot int) int { return int(marks >> (3 * slot) & 7) }

// tokensAfter is the worth of the tokens that the writes in marks leave.
func tokensAfter(marks int64) int64 {
	var held [3]int64
	for slot := range Slots {
		if times(marks, slot) > 0 {
			held[slot%3], held[(slot+2)%3] = Mark(slot), 0
		}
	}
	return held[0] + held[1] + held[2]
}
