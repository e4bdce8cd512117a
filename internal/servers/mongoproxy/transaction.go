package mongoproxy

import (
	"context"
	"log"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"golang.org/x/sync/semaphore"
)

const (
	// Stall is how long a transaction may wait for its client before it is aborted. It
	// stands for MongoDB's transactionLifetimeLimitSeconds.
	Stall = 2 * time.Second
	// patience is how long a transaction's first write waits for another writer before it
	// is told of a conflict. MongoDB does not wait, but has conflicts only on one document.
	patience = 25 * time.Millisecond
)

// MongoDB's error codes.
const (
	codeIllegalOperation  = 20
	codeWriteConflict     = 112
	codeNoSuchTransaction = 251
	codeNotInTransaction  = 263

	labelTransient = "TransientTransactionError"
)

// A turn is the right to use a database. A transaction keeps it from its first command to its end.
type turn struct {
	*semaphore.Weighted
	writing atomic.Bool // a transaction that has written has it
}

func (p *Proxy) turnOf(database string) *turn {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.turns[database] == nil {
		p.turns[database] = &turn{Weighted: semaphore.NewWeighted(1)}
	}
	return p.turns[database]
}

// A transaction writes straight to FerretDB, and remembers how to take that back.
type transaction struct {
	database string
	number   int64
	turn     *turn
	via      atomic.Pointer[link] // the connection of its last command

	mu        sync.Mutex
	open      bool
	committed bool
	undo      []undo
	stalled   *time.Timer
}

func sessionOf(body bson.Raw) string { return string(body.Lookup("lsid").Value) }

func endsTransaction(c Command) bool {
	return c.Name == "commitTransaction" || c.Name == "abortTransaction"
}

func (p *Proxy) runInTransaction(server *link, c Command) (bson.Raw, error) {
	number, _ := c.Body.Lookup("txnNumber").AsInt64OK()
	p.mu.Lock()
	t := p.sessions[sessionOf(c.Body)]
	p.mu.Unlock()
	if !c.Body.Lookup("startTransaction").IsZero() && (t == nil || t.number < number) {
		if t != nil {
			p.abort(t)
		}
		if t = p.begin(c, number); t == nil {
			return failure(codeWriteConflict, "Write conflict: another transaction is writing to this database", labelTransient)
		}
	}
	if t != nil && t.number == number {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.open || t.committed && c.Name == "commitTransaction" {
			return p.advance(t, server, c)
		}
	}
	return failure(codeNoSuchTransaction, "the transaction has been aborted", labelTransient)
}

// begin waits for the database's turn. It returns nil for a write conflict.
func (p *Proxy) begin(c Command, number int64) *transaction {
	t := &transaction{database: c.Database, number: number, turn: p.turnOf(c.Database), open: true}
	waiting, giveUp := context.WithCancel(p.ctx)
	defer giveUp()
	if writes[c.Name] != "" {
		defer time.AfterFunc(patience, func() {
			if t.turn.writing.Load() {
				giveUp()
			}
		}).Stop()
	}
	if t.turn.Acquire(waiting, 1) != nil {
		return nil
	}
	t.mu.Lock()
	t.stalled = time.AfterFunc(Stall, func() { p.abort(t) })
	t.mu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sessions[sessionOf(c.Body)] = t
	return t
}

// advance runs a transaction's next command. As in MongoDB, any failure aborts it.
func (p *Proxy) advance(t *transaction, server *link, c Command) (reply bson.Raw, err error) {
	if endsTransaction(c) {
		p.end(t, c.Name == "commitTransaction")
		return bson.Marshal(bson.M{"ok": 1.0})
	}
	t.via.Store(server)
	t.stalled.Stop()
	if reply, err = t.forward(server, c); err != nil || failed(reply) {
		p.end(t, false)
	} else {
		t.stalled.Reset(Stall)
	}
	return reply, err
}

func (t *transaction) forward(server *link, c Command) (bson.Raw, error) {
	switch {
	case writes[c.Name] != "":
		u, err := prepareUndo(server, c)
		if err != nil {
			return nil, err
		}
		t.undo = append(t.undo, u)
		t.turn.writing.Store(true)
	case !slices.Contains([]string{"find", "getMore", "killCursors", "aggregate", "distinct"}, c.Name):
		return failure(codeNotInTransaction, "the emulation cannot run "+c.Name+" in a transaction")
	}
	body, err := bson.Marshal(without(c.Body, "txnNumber", "autocommit", "startTransaction", "readConcern"))
	if err != nil {
		return nil, err
	}
	return server.send(body)
}

// end ends a transaction, unless it has ended. The caller holds its lock.
func (p *Proxy) end(t *transaction, commit bool) {
	if !t.open {
		return
	}
	t.stalled.Stop()
	if !commit && len(t.undo) > 0 {
		if err := p.rollBack(t.undo); err != nil && p.ctx.Err() == nil {
			// Keeping the turn makes the database unusable, which is better than wrong.
			log.Printf("mongoproxy: a transaction on %s could not be undone: %v", t.database, err)
			t.open = false
			return
		}
	}
	t.open, t.committed, t.undo = false, commit, nil
	t.turn.writing.Store(false)
	t.turn.Release(1)
}

func (p *Proxy) abort(t *transaction) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p.end(t, false)
}

// abortAllOf spares others the wait for a client that has gone.
func (p *Proxy) abortAllOf(server *link) {
	p.mu.Lock()
	all := slices.Collect(maps.Values(p.sessions))
	p.mu.Unlock()
	for _, t := range all {
		if t.via.Load() == server {
			p.abort(t)
		}
	}
}
