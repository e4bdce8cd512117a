package history

import "slices"

// A pot bounds a row that many processes add 1 to. The legs say which of their sessions committed.
type pot struct {
	// certain has when each write that the row must hold was known to be committed.
	certain []Time
	// possible has when each write began that it may have held for a time.
	possible []Time
	// loose counts the writes that it may hold or not in the end.
	loose int
}

func (p *pot) add(w *write, stored, exposed, mayTear bool) {
	if mayTear {
		p.loose++
	} else if stored {
		p.certain = append(p.certain, w.known)
	}
	if stored || exposed {
		p.possible = append(p.possible, w.start)
	}
}

// bounds returns the least and the most that a read may find.
func (p *pot) bounds(start, end Time) (least, most int64) {
	before, _ := slices.BinarySearch(p.certain, start)
	begun, _ := slices.BinarySearch(p.possible, end+1)
	return int64(before), int64(begun)
}

func (c *checker) checkPots(store Store) {
	for design := range c.pots {
		for i := range Pots {
			p := &c.pots[design][i]
			slices.Sort(p.certain)
			slices.Sort(p.possible)
			got, want := int(store[design].Rows[PotRow(i)]), len(p.certain)
			if got < want {
				c.flag(&c.Lost, want-got, "lost: %v pot %d holds %d after %d deposits", Design(design), i, got, want)
			} else if most := want + p.loose; got > most {
				c.flag(&c.Duplicated, got-most, "duplicated: %v pot %d holds %d after %d deposits", Design(design), i, got, most)
			}
		}
	}
}
