// Package bg runs the social actions of the BG benchmark: three reads and four writes, on users,
// their friends and their pending invitations.
//
// Its invariant: only valid writes are issued, and every read is checked against the writes that
// were acknowledged before it or in flight during it.
package bg

import (
	"errors"
	"fmt"
	"math/rand/v2"
)

const (
	skew       = 0.73 // the exponent of the Zipf distribution over users
	listLength = 10   // the profiles that a list action returns

	maxUsers = 10_000_000
	// maxLinks keeps a user's friends, and invitations, within one read of a list.
	maxLinks = 5000
	// maxPairs keeps the model of the graph within a few gigabytes.
	maxPairs = 200_000_000
)

// Config is the mix, and the graph at the start.
type Config struct {
	Reads float64 // in percent
	// Each of the users has this many friends, and this many invitations to answer.
	Users, Friends, Pending int
}

// Check names each flag that cannot work.
func (c Config) Check() error {
	var problems []error
	if _, ok := mixes[c.Reads]; !ok {
		problems = append(problems, fmt.Errorf("--reads is %v, and must be 90, 99 or 99.9", c.Reads))
	}
	if c.Friends < 0 || c.Friends > maxLinks || c.Friends%2 != 0 {
		problems = append(problems, fmt.Errorf("--friends is %d, and must be an even number from 0 to %d", c.Friends, maxLinks))
	}
	if c.Pending < 0 || c.Pending > maxLinks {
		problems = append(problems, fmt.Errorf("--pending is %d, and must be 0 to %d", c.Pending, maxLinks))
	}
	if len(problems) > 0 {
		return errors.Join(problems...)
	}
	least, most := c.Friends+2*c.Pending+2, min(maxUsers, maxPairs/max(1, c.invitersEach()))
	if c.Users < least || c.Users > most {
		return fmt.Errorf("--users is %d, and with --friends %d and --pending %d it must be %d to %d", c.Users, c.Friends, c.Pending, least, most)
	}
	return nil
}

// invitersEach is how many others have invited each user at the start. The rest of a user's
// friends are those whom the user invited.
func (c Config) invitersEach() int { return c.Friends/2 + c.Pending }

func (c Config) pairs() int64 { return int64(c.Users) * int64(c.invitersEach()) }

// pair returns one of the friendships at the start. As in BG the users stand in a ring, where
// the nearest are friends. The next nearest on one side have sent the invitations.
func (c Config) pair(i int64) friendship {
	invitee, distance := int(i/int64(c.invitersEach())), int(i%int64(c.invitersEach()))+1
	f := friendship{Invitee: userID(invitee), Inviter: userID((invitee + distance) % c.Users), Status: confirmed}
	if distance > c.Friends/2 {
		f.Status = pending
	}
	return f
}

type action int

const (
	viewProfile action = iota
	listFriends
	listPending
	invite
	reject
	accept
	thaw
)

// A mix is how many of 10,000 actions are of each kind.
type mix [thaw + 1]int

var mixes = map[float64]mix{
	90:   {8000, 500, 500, 400, 200, 200, 200},
	99:   {8900, 500, 500, 40, 20, 20, 20},
	99.9: {8990, 500, 500, 4, 2, 2, 2},
}

func (m *mix) draw(r *rand.Rand) (a action) {
	for n := r.IntN(10_000); n >= m[a]; a++ {
		n -= m[a]
	}
	return a
}
