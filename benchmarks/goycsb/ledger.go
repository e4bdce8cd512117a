package main

import (
	"context"
	"database/sql"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
)

// A ledger knows which values each field may end with: those of the acknowledged writes that no write
// begun after them has replaced. go-ycsb's own check cannot see a lost update, since with dataintegrity
// every write of a field has the same value.
type ledger struct {
	seed  maphash.Seed
	clock atomic.Int64

	mu   sync.Mutex
	rows map[string]*history
}

type history struct {
	created int64
	writes  []write
}

type write struct {
	acknowledged int64
	// hashes has zero for a field that it did not set, or that has been replaced.
	hashes [fieldCount]uint64
}

func newLedger() *ledger { return &ledger{seed: maphash.MakeSeed(), rows: map[string]*history{}} }

func (l *ledger) tick() int64 { return l.clock.Add(1) }

// note makes a write, and records it if it is acknowledged.
func (l *ledger) note(key string, values map[string][]byte, call func() error) error {
	began := l.tick()
	if err := call(); err != nil {
		return err
	}
	w := write{acknowledged: l.tick()}
	for i, name := range fieldNames {
		if value, set := values[name]; set {
			w.hashes[i] = maphash.Bytes(l.seed, value) | 1
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.rows[key]
	if h == nil {
		h = &history{created: w.acknowledged}
		l.rows[key] = h
	}
	for n := range h.writes {
		for i, hash := range w.hashes {
			if hash != 0 && h.writes[n].acknowledged < began {
				h.writes[n].hashes[i] = 0
			}
		}
	}
	h.writes = append(slices.DeleteFunc(h.writes, func(old write) bool { return old.hashes == [fieldCount]uint64{} }), w)
	return nil
}

func (l *ledger) existed(key string, at int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.rows[key] != nil && l.rows[key].created < at
}

// check compares a table, read with plain SQL, with what was acknowledged. The writers have ended.
func (l *ledger) check(ctx context.Context, db *sql.DB, table string) error {
	rows, err := db.QueryContext(ctx, "SELECT * FROM "+table)
	if err != nil {
		return err
	}
	defer rows.Close()
	var r record
	targets, count := []any{&r.Key}, 0
	for _, field := range r.fields() {
		targets = append(targets, field)
	}
	for ; rows.Next(); count++ {
		if err := rows.Scan(targets...); err != nil {
			return err
		} else if err := l.allows(&r); err != nil {
			return err
		}
	}
	if rows.Err() == nil && count != len(l.rows) {
		return fmt.Errorf("the store has %d rows, and %d were acknowledged", count, len(l.rows))
	}
	return rows.Err()
}

func (l *ledger) allows(r *record) error {
	h := l.rows[r.Key]
	if h == nil {
		return fmt.Errorf("the store has the row %s, which was never acknowledged", r.Key)
	}
	for i, field := range r.fields() {
		hash := maphash.String(l.seed, *field) | 1
		if !slices.ContainsFunc(h.writes, func(w write) bool { return w.hashes[i] == hash }) {
			return fmt.Errorf("in the store, %s of %s is not the last value acknowledged", fieldNames[i], r.Key)
		}
	}
	return nil
}
