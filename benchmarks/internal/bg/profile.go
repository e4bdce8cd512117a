package bg

import (
	"math/rand/v2"

	"github.com/cadsdb/cads/benchmarks/internal/pick"
)

type userID = int32

// A profile is a user. A list shows only the id and the details, which never change.
type profile struct {
	ID           userID `db:"id" bson:"_id"`
	FriendCount  int32  `db:"friend_count" bson:"friend_count"`
	PendingCount int32  `db:"pending_count" bson:"pending_count"`

	Username, FName, LName, Gender, DOB string
	JDate, LDate, Address, Email, Tel   string
}

const detailLength = 20

// detailNames are the columns of BG's users.
var detailNames = [...]string{"username", "fname", "lname", "gender", "dob", "jdate", "ldate", "address", "email", "tel"}

func (p *profile) details() [len(detailNames)]*string {
	return [...]*string{&p.Username, &p.FName, &p.LName, &p.Gender, &p.DOB, &p.JDate, &p.LDate, &p.Address, &p.Email, &p.Tel}
}

const letterPlaces = 1 << 16

var letters = func() string {
	r, b := rand.New(rand.NewPCG(1, 1)), make([]byte, letterPlaces+len(detailNames)*detailLength)
	for i := range b {
		b[i] = byte('a' + r.IntN(26))
	}
	return string(b)
}()

// lettersOf begins with a user's details, one after the other.
func lettersOf(id userID) string { return letters[pick.Hash(int64(id))%letterPlaces:] }

// profile returns a user as at the start.
func (c Config) profile(id userID) profile {
	p, text := profile{ID: id, FriendCount: int32(c.Friends), PendingCount: int32(c.Pending)}, lettersOf(id)
	for i, detail := range p.details() {
		*detail = text[i*detailLength:][:detailLength]
	}
	return p
}

// intact reports whether the details are those of the id.
func (p *profile) intact() bool {
	text := lettersOf(p.ID)
	for i, detail := range p.details() {
		if *detail != text[i*detailLength:][:detailLength] {
			return false
		}
	}
	return true
}
