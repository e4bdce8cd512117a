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
	shards [shards]struct {
		sync.Mutex
		writes [][]write // by record; a loaded record with none has its first value
	}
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
	shard, place := &l.shards[record%shards], int(record/shards)
	shard.Lock()
	defer shard.Unlock()
	if short := place + 1 - len(shard.writes); short > 0 {
		shard.writes = append(shard.writes, make([][]write, short)...)
	}
	writes, acked := l.candidates(record, loaded), int64(math.MaxInt64)
	if err == nil {
		acked = l.clock.Load()
		for i := range writes {
			if writes[i].acked < int64(s) {
				writes[i].fields &^= fields
			}
		}
	}
	shard.writes[place] = append(slices.DeleteFunc(writes, func(w write) bool { return w.fields == 0 }), write{s, acked, fields})
}

// candidates returns the writes that a record may have. Its shard must be locked or idle.
func (l *ledger) candidates(record int64, loaded bool) []write {
	if all := l.shards[record%shards].writes; int(record/shards) < len(all) && all[record/shards] != nil {
		return all[record/shards]
	} else if loaded {
		return []write{{stamp(record), 0, allFields}}
	}
	return nil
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
