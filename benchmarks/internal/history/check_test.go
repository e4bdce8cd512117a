package history

import (
	"path/filepath"
	"reflect"
	"testing"

	"github.com/cadsdb/cads/internal/shard"
)

// A story is a small history by process 1, which process 2 reads.
type story struct {
	History
	store Store
}

var (
	single     = NewPage(1, 1, Single, Queue)
	pair       = NewPage(1, 2, Pair, Queue)
	recordPair = NewPage(1, 3, Pair, PerRecord)
	deposit    = NewPage(1, 4, Deposit, Queue)
	relay      = NewPage(1, 5, Relay, Queue)
)

// writes has write n of a page last from 100n to 100n+10.
func (s *story) writes(p Page, outcomes ...Outcome) *story {
	for slot, outcome := range outcomes {
		start := Time(100 * slot)
		s.Add(Event{Kind: Write, Outcome: Unknown, Process: 1, Page: p, Slot: slot, Start: start})
		if outcome != Unknown {
			s.Add(Event{Kind: Write, Outcome: outcome, Process: 1, Page: p, Slot: slot, Start: start, End: start + 10})
		}
	}
	return s
}

func (s *story) stored(p Page, legs ...int64) *story {
	for leg, marks := range legs {
		s.store[p.Design(leg)].Rows[p.Row(leg)] = marks
	}
	return s
}

func (s *story) read(p Page, at Time, values ...int64) *story {
	e := Event{Kind: Read, Process: 2, Page: p, Start: at, End: at + 5}
	copy(e.Values[:], values)
	s.Add(e)
	return s
}

// deposits makes two, and has the pot hold some number.
func (s *story) deposits(held int64) *story {
	s.store[Queue].Rows[PotRow(0)] = held
	return s.writes(deposit, Acked, Acked).stored(deposit, 0o11)
}

func (s *story) readPot(at Time, held int64) {
	s.Add(Event{Kind: ReadPot, Process: 2, Start: at, End: at + 5, Values: [3]int64{held}})
}

// relays makes two writes, and has the store hold tokens of some worth.
func (s *story) relays(worth int64) *story {
	s.store[Queue].Tokens[relay] = worth
	return s.writes(relay, Acked, Acked).stored(relay, 0o11)
}

func (s *story) sync(at Time, outcome Outcome) *story {
	s.Add(Event{Kind: Synced, Outcome: outcome, Process: 1, Start: at, End: at + 5})
	return s
}

// failover may take write 1 of a page, and process 2 stays behind until 500.
func (s *story) failover(volatile bool) *story {
	s.Volatile, s.Gaps = volatile, []Gap{{From: 50, To: 150, Straggler: 2, Bound: 500}}
	return s
}

// loses has two shards, of which one loses what came from 50 to 150: that of single, or the other.
// The epoch ends at 400.
func (s *story) loses(its, volatile bool) *story {
	places := shard.Map{Shards: shard.First(2)}
	lost := places.Follow(shard.Route(single.Row(0))).Set()
	if !its {
		lost ^= places.Shards
	}
	s.Shards, s.Volatile, s.Gaps = 2, volatile, []Gap{{From: 50, To: 150, Shards: lost, EpochEnded: 400}}
	return s
}

func (s *story) wiped() *story {
	s.loses(true, true).Gaps[0].Wiped = true
	return s
}

// denied has write 3 of a per-record relay find its token's key taken. A gap may have torn write 1.
func (s *story) denied(tokens int64) {
	p := NewPage(1, 6, Relay, PerRecord)
	s.store[PerRecord].Tokens[p] = tokens
	s.writes(p, Acked, Acked, Acked, Denied).stored(p, 0o111).loses(true, true)
}

// rejects rejects write 1 of single for a cause, after a session r of which no leg is left.
func (s *story) rejects(cause string) *story {
	s.Rejections = []Rejection{{ID: "r", Cause: lostPart}, {ID: "s", Cause: cause, Page: single, Slot: 1}}
	return s
}

func (s *story) flush(at Time, outcome Outcome) *story {
	s.Add(Event{Kind: Flushed, Outcome: outcome, Process: 1, Start: at, End: at + 5})
	return s
}

func TestTheCheckerJudgesEachHistory(t *testing.T) {
	two := func(s *story) *story { return s.writes(single, Acked, Acked) }
	short := func(s *story) *story { return two(s).stored(single, 0o1) }
	doubt := func(s *story) *story { return s.writes(single, Acked, Unknown) }
	for name, c := range map[string]struct {
		tell func(*story)
		want Report
	}{
		"all is well":           {func(s *story) { two(s).stored(single, 0o11).read(single, 50, 0o1).read(single, 200, 0o11) }, Report{}},
		"a lost write":          {func(s *story) { two(s).stored(single, 0o1) }, Report{Lost: 1}},
		"a lost row":            {func(s *story) { two(s) }, Report{Lost: 2}},
		"a duplicate":           {func(s *story) { two(s).stored(single, 0o21) }, Report{Duplicated: 1}},
		"one in place of other": {func(s *story) { two(s).stored(single, 0o2) }, Report{Lost: 1, Duplicated: 1}},
		"a stale read":          {func(s *story) { two(s).stored(single, 0o11).read(single, 111, 0o1) }, Report{Stale: 1}},
		"a read during a write": {func(s *story) { two(s).stored(single, 0o11).read(single, 105, 0o1).read(single, 104, 0o11) }, Report{}},
		"a read of the future":  {func(s *story) { two(s).stored(single, 0o11).read(single, 50, 0o11) }, Report{Stale: 1}},
		"a read of a duplicate": {func(s *story) { two(s).stored(single, 0o11).read(single, 200, 0o21) }, Report{Stale: 1}},
		"a false ErrNotFound":   {func(s *story) { s.writes(single, Acked, Denied).stored(single, 0o1) }, Report{Stale: 1}},

		"unknown and stored":     {func(s *story) { doubt(s).stored(single, 0o11) }, Report{}},
		"unknown and not stored": {func(s *story) { doubt(s).stored(single, 0o1) }, Report{}},
		"unknown and duplicated": {func(s *story) { doubt(s).stored(single, 0o21) }, Report{Duplicated: 1}},
		"unknown, read and lost": {func(s *story) { doubt(s).stored(single, 0o1).read(single, 200, 0o11) }, Report{Lost: 1}},
		"unknown and unread":     {func(s *story) { doubt(s).stored(single, 0o11).read(single, 200, 0o11).read(single, 300, 0o1) }, Report{Stale: 1}},
		"failed but stored":      {func(s *story) { s.writes(single, Acked, Failed).stored(single, 0o11) }, Report{Phantom: 1}},
		"a row from nowhere":     {func(s *story) { s.stored(single, 0o1) }, Report{Phantom: 1}},

		"half a session":    {func(s *story) { s.writes(pair, Acked, Unknown).stored(pair, 0o11, 0o1) }, Report{Torn: 1}},
		"a torn read":       {func(s *story) { s.writes(pair, Acked, Acked).stored(pair, 0o11, 0o11).read(pair, 102, 0o11, 0o1) }, Report{Torn: 1}},
		"a pot is short":    {func(s *story) { s.deposits(1) }, Report{Lost: 1}},
		"a pot is over":     {func(s *story) { s.deposits(3) }, Report{Duplicated: 1}},
		"a stale pot":       {func(s *story) { s.deposits(2).readPot(200, 1) }, Report{Stale: 1}},
		"a lost delete":     {func(s *story) { s.relays(0o11) }, Report{Torn: 1}},
		"a current list":    {func(s *story) { s.relays(0o10).read(relay, 200, 0o11, 0o10, 0o10) }, Report{}},
		"a stale list":      {func(s *story) { s.relays(0o10).read(relay, 200, 0o11, 0o1, 0o10) }, Report{Stale: 1}},
		"a covered gap":     {func(s *story) { two(s).failover(false).stored(single, 0o1) }, Report{Lost: 1}},
		"a reported loss":   {func(s *story) { two(s).failover(true).stored(single, 0o1).sync(200, ReportedLost).sync(300, Acked) }, Report{Forfeited: 1}},
		"a silent loss":     {func(s *story) { two(s).failover(true).stored(single, 0o1).sync(200, Acked) }, Report{Lost: 1}},
		"lost after a Sync": {func(s *story) { two(s).failover(true).stored(single, 0o1).sync(120, Acked).sync(200, ReportedLost) }, Report{Lost: 1}},
		"lost before a gap": {func(s *story) { two(s).failover(true).sync(200, ReportedLost) }, Report{Lost: 1, Forfeited: 1}},
		"half is forfeited": {func(s *story) { s.writes(pair, Acked, Acked).failover(true).stored(pair, 0o11, 0o1) }, Report{Torn: 1}},
		"half, per record":  {func(s *story) { s.writes(recordPair, Acked, Acked).failover(true).stored(recordPair, 0o11, 0o1) }, Report{Forfeited: 1}},
		"half stays, unknown": {func(s *story) {
			s.writes(recordPair, Acked, Unknown).failover(false).stored(recordPair, 0o1, 0o11).read(recordPair, 600, 0o1, 0o11)
		}, Report{}},
		"half goes late": {func(s *story) {
			s.writes(recordPair, Acked, Unknown).failover(false).stored(recordPair, 0o1, 0o11).read(recordPair, 600, 0o11, 0o11)
		}, Report{Lost: 1}},
		"read once lost":   {func(s *story) { two(s).failover(true).stored(single, 0o1).read(single, 600, 0o11) }, Report{Forfeited: 1, Stale: 1}},
		"inside the bound": {func(s *story) { two(s).failover(false).stored(single, 0o11).read(single, 400, 0o1) }, Report{Deposed: 1}},
		"past the bound":   {func(s *story) { two(s).failover(false).stored(single, 0o11).read(single, 501, 0o1) }, Report{Stale: 1}},

		"its shard is lost":       {func(s *story) { short(s).loses(true, true) }, Report{Forfeited: 1}},
		"another shard is lost":   {func(s *story) { short(s).loses(false, true) }, Report{Lost: 1}},
		"read in the old epoch":   {func(s *story) { short(s).loses(true, true).read(single, 300, 0o11) }, Report{Forfeited: 1}},
		"read in the new epoch":   {func(s *story) { short(s).loses(true, true).read(single, 401, 0o11) }, Report{Forfeited: 1, Stale: 1}},
		"a rejected dependent":    {func(s *story) { short(s).loses(false, true).rejects("r").sync(500, Acked).flush(600, ReportedRejected) }, Report{Forfeited: 1}},
		"rejected though covered": {func(s *story) { short(s).loses(false, false).rejects("r") }, Report{Lost: 2}},
		"rejected after a Sync":   {func(s *story) { short(s).loses(false, true).rejects("r").sync(120, Acked) }, Report{Lost: 1}},
		"rejected in silence":     {func(s *story) { short(s).loses(false, true).rejects("r").flush(600, Acked) }, Report{Lost: 1}},
		"rejected for no loss":    {func(s *story) { short(s).loses(true, true).rejects("") }, Report{Lost: 1, Forfeited: 1}},
		"rejected with all parts": {func(s *story) { short(s).loses(false, true).rejects(lostPart) }, Report{Lost: 1}},
		"rejected and applied":    {func(s *story) { two(s).stored(single, 0o11).loses(true, true).rejects("r") }, Report{Duplicated: 1}},
		"a token is in the way":   {func(s *story) { s.denied(0o101) }, Report{}},
		"no token is in the way":  {func(s *story) { s.denied(0o100) }, Report{Stale: 1}},
		"wiped after a Sync":      {func(s *story) { short(s).wiped().sync(120, Acked).sync(200, ReportedLost) }, Report{Forfeited: 1}},
		"wiped after a Flush":     {func(s *story) { short(s).wiped().flush(120, ReportedRejected).sync(200, ReportedLost) }, Report{Lost: 1}},
		"wiped in silence":        {func(s *story) { short(s).wiped().sync(200, Acked) }, Report{Lost: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			s := &story{}
			for design := range s.store {
				s.store[design].Rows, s.store[design].Tokens = map[int64]int64{}, map[Page]int64{}
			}
			c.tell(s)
			got := s.Check(s.store)
			examples := got.Examples
			got.Acked, got.Unknown, got.Failed, got.Reads, got.LossReports, got.Rejected, got.Examples = 0, 0, 0, 0, 0, 0, nil
			if !reflect.DeepEqual(got, c.want) || got.Clean() != (len(examples) == 0) {
				t.Errorf("got %+v, want %+v: %q", got, c.want, examples)
			}
		})
	}
}

func TestAJournalIsWholeWithoutBeingClosed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "journal")
	journal, err := NewJournal(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = journal.Close() })
	want := []Event{{Write, Acked, 19, 7, relay, 1, Now(), [3]int64{}}, {Kind: Read, Values: [3]int64{-1, Mark(Slots - 1), 3}}}
	for _, e := range want {
		if err := journal.Add(e); err != nil {
			t.Fatal(err)
		}
	}
	var got []Event
	if err := Replay(path, func(e Event) { got = append(got, e) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}
