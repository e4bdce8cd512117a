package history

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"time"
)

// A Time is in nanoseconds, on the clock that all processes share.
type Time int64

// Now reads that clock.
func Now() Time { return Time(time.Now().UnixNano()) }

// A Kind is what an event reports.
type Kind uint8

// The kinds.
const (
	Write   Kind = iota + 1 // once before the call, as Unknown, and once after it
	Read                    // Values has the legs and, for a Relay, its tokens by the list and by the query
	ReadPot                 // Page is the design, Slot the pot, and Values[0] what it held
	ReadSQL                 // Values has the legs, by one statement straight on the store
	Synced                  // a Sync, which is Acked or ReportedLost
	Flushed                 // the same for a Flush, which may be ReportedRejected too
)

// An Outcome is what a call said.
type Outcome uint8

// The outcomes.
const (
	NotCalled        Outcome = iota
	Unknown                  // ErrOutcomeUnknown, or the process died before it could report
	Acked                    // nil
	Denied                   // ErrNotFound or ErrExists, which also says something about the rows
	Failed                   // any other error, which means "not committed"
	ReportedLost             // ErrLost
	ReportedRejected         // ErrRejected, and not ErrLost
)

func (o Outcome) String() string {
	return [...]string{"unmade", "unknown", "acknowledged", "denied", "failed", "lost", "rejected"}[o]
}

// An Event is one line of a journal.
type Event struct {
	Kind       Kind
	Outcome    Outcome
	Slot       int
	Process    int
	Page       Page
	Start, End Time
	Values     [3]int64
}

// eventSize divides a memory page, so kill -9 cannot cut an event in two.
const eventSize = 64

// A Journal is one process's events. Each is with the kernel before Add returns, so it
// survives kill -9.
type Journal struct{ file *os.File }

// NewJournal opens a journal for appending.
func NewJournal(path string) (*Journal, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	return &Journal{file}, err
}

// Add appends an event. It is safe for concurrent use.
func (j *Journal) Add(e Event) error {
	b := [eventSize]byte{byte(e.Kind), byte(e.Outcome), byte(e.Slot)}
	for i, v := range [...]int64{int64(e.Process), int64(e.Page), int64(e.Start), int64(e.End), e.Values[0], e.Values[1], e.Values[2]} {
		binary.LittleEndian.PutUint64(b[8+8*i:], uint64(v))
	}
	_, err := j.file.Write(b[:])
	return err
}

// Close closes the file.
func (j *Journal) Close() error { return j.file.Close() }

// Replay calls each with a journal's events, in order.
func Replay(path string, each func(Event)) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var b [eventSize]byte
	word := func(i int) int64 { return int64(binary.LittleEndian.Uint64(b[8*i:])) }
	for in := bufio.NewReaderSize(file, 1<<20); ; {
		if _, err := io.ReadFull(in, b[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		each(Event{
			Kind(b[0]), Outcome(b[1]), int(b[2]), int(word(1)), Page(word(2)), Time(word(3)), Time(word(4)),
			[3]int64{word(5), word(6), word(7)},
		})
	}
}
