package ycsb

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// A ledger knows which writes each record may end up with. A write is ruled out once
// another, that began after it was acknowledged, has been acknowledged too.
type ledger struct {
	clock  atomic.Int64
	shards [shards]shard
}

// A shard keeps a record's one write in place, so that the collector has few pointers to
// follow while the benchmark runs.
type shard struct {
	sync.Mutex
	only    []write           // by place; zero if the record has had none, or has several
	several map[int64][]write // by place
}

const shards = 256

type write struct {
	stamp  stamp
	acked  int64 // by the clock; never, if the write failed
	fields fieldSet
}

type fieldSet uint16

const allFields fieldSet = 1<<maxFields - 1

// begin stamps a write. The clock starts past the stamps of the loaded records,
// which are their numbers.
func (l *ledger) begin() stamp { return stamp(l.clock.Add(1)) }

// end notes a write's outcome. loaded says that the record was there from the start.
func (l *ledger) end(record int64, loaded bool, s stamp, fields fieldSet, err error) {
	shard, place := &l.shards[record%shards], record/shards
	shard.Lock()
	defer shard.Unlock()
	var buffer [4]write
	writes, acked := l.candidates(buffer[:0], record, loaded), int64(math.MaxInt64)
	if err == nil {
		acked = l.clock.Load()
		for i := range writes {
			if writes[i].acked < int64(s) {
				writes[i].fields &^= fields
			}
		}
	}
	writes = append(slices.DeleteFunc(writes, func(w write) bool { return w.fields == 0 }), write{s, acked, fields})

	if short := int(place) + 1 - len(shard.only); short > 0 {
		shard.only = append(shard.only, make([]write, short)...)
	}
	if len(writes) == 1 {
		shard.only[place] = writes[0]
		delete(shard.several, place)
		return
	}
	if shard.several == nil {
		shard.several = map[int64][]write{}
	}
	shard.only[place], shard.several[place] = write{}, append(shard.several[place][:0], writes...)
}

// candidates appends the writes that a record may have. Its shard must be locked or idle.
func (l *ledger) candidates(writes []write, record int64, loaded bool) []write {
	shard, place := &l.shards[record%shards], record/shards
	switch {
	case int(place) < len(shard.only) && shard.only[place].fields != 0:
		return append(writes, shard.only[place])
	case shard.several[place] != nil:
		return append(writes, shard.several[place]...)
	case loaded:
		return append(writes, write{stamp(record), 0, allFields})
	}
	return writes
}

// check compares a record in the store with the writes that it may have.
func (c Config) check(got *record, writes []write) error {
	var first stamp
	for i, value := range got.fields() {
		if int64(i) == c.FieldCount {
			break
		}
		at := slices.IndexFunc(writes, func(w write) bool { return w.fields&(1<<i) != 0 && *value == c.value(w.stamp, i) })
		if at < 0 {
			return fmt.Errorf("%s of %s is not from the last acknowledged write", fieldNames[i], got.Key)
		}
		if i == 0 {
			first = writes[at].stamp
		} else if c.WriteAllFields && writes[at].stamp != first {
			return fmt.Errorf("%s is a mix of two writes", got.Key)
		}
	}
	return nil
}
