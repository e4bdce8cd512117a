package propagation

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

const (
	verb = "propagation-process"

	bound      = 100 * time.Millisecond
	fieldBytes = 250
	// One row in readShare is read, by all processes. One operation in writeShare is a write, to any row.
	readShare, writeShare = 5, 4
)

// A spec is what a process is told before each step.
type spec struct {
	Redis, Store string
	Mode         harness.Push
	Process      int
	Rows, Rate   int
	Duration     time.Duration
	Seed         uint64
}

func (s spec) table() string { return "rows_" + string(s.Mode) }

func (s spec) createTable() string {
	return "CREATE TABLE " + s.table() + " (id BIGINT NOT NULL PRIMARY KEY, a TEXT NOT NULL, b TEXT NOT NULL, c TEXT NOT NULL, d TEXT NOT NULL)"
}

type row struct {
	ID         int
	A, B, C, D string
}

var fields = []string{"a", "b", "c", "d"}

// A process is one client. It is never closed, as its parent kills it.
type process struct {
	spec
	tally  Result
	random *rand.Rand
	client *writeback.Client
	rows   *writeback.Table[int, row] // with the bound
}

var steps = []func(*process, context.Context) error{(*process).load, (*process).subscribe, (*process).work, (*process).verify}

// Divert turns this process into one of a run if it was started as one, and then does not return.
func Divert() {
	if len(os.Args) != 2 || os.Args[1] != verb {
		return
	}
	signal.Ignore(os.Interrupt) // Ctrl-C reaches the parent too
	var p process
	orders, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for _, step := range steps {
		err := orders.Decode(&p.spec)
		if err == nil {
			err = step(&p, context.Background())
		}
		if err == nil {
			err = answers.Encode(p.tally)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
	_ = orders.Decode(&p.spec) // others may still be checking
	os.Exit(0)
}

func (p *process) open(ctx context.Context, cache writeback.LocalCache) error {
	options, err := dial.Redis(p.Redis)
	if err != nil {
		return err
	}
	db, err := dial.Store(ctx, p.Store, 4)
	if err != nil {
		return err
	}
	if p.client, err = writeback.Open(ctx, writeback.Config{Redis: options, Store: db.Store, Namespace: p.table(), LocalCache: cache}); err != nil {
		return err
	}
	p.rows, err = writeback.NewTable[int, row](ctx, p.client.With(writeback.Reads{MaxStaleness: bound}), p.table(), p.Mode.Options()...)
	return err
}

func (p *process) text() string { return fmt.Sprintf("%0*x", fieldBytes, p.random.Uint64()) }

// load has the first process write the rows before any subscribes.
func (p *process) load(ctx context.Context) error {
	if p.random = rand.New(rand.NewPCG(p.Seed, uint64(p.Process))); p.Process > 0 {
		return nil
	}
	err := p.open(ctx, writeback.LocalCache{})
	for id := 0; id < p.Rows && err == nil; id++ {
		err = p.rows.Put(ctx, row{id, p.text(), p.text(), p.text(), p.text()})
	}
	if err != nil {
		return err
	}
	return p.client.Close(ctx)
}

func (p *process) subscribe(ctx context.Context) error {
	if err := p.open(ctx, writeback.LocalCache{MaxBytes: 1 << 30}); err != nil {
		return err
	}
	return backoff.Sleep(ctx, 5*bound) // for Redis to learn of the hint
}

// work reads one fifth of the rows for half of the time, and then another.
func (p *process) work(ctx context.Context) error {
	began, operations := time.Now(), int(p.Duration.Seconds()*float64(p.Rate))
	for n := range operations {
		time.Sleep(time.Until(began.Add(time.Duration(n) * time.Second / time.Duration(p.Rate))))
		var err error
		if p.random.IntN(writeShare) == 0 {
			p.tally.Writes++
			err = p.rows.Update(ctx, p.random.IntN(p.Rows), writeback.Set(fields[p.random.IntN(len(fields))], p.text()))
		} else {
			p.tally.Reads++
			_, err = p.rows.Get(ctx, p.random.IntN(p.Rows/readShare)*readShare+2*n/operations)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *process) verify(ctx context.Context) error {
	if err := backoff.Sleep(ctx, 2*bound); err != nil {
		return err
	}
	counters := p.client.Inspector().Counters()
	p.tally.Hits, p.tally.Bytes, p.tally.Verified = counters.LocalHits, counters.NotifiedBytes, true
	for id := range p.Rows {
		copied, err := p.rows.Get(ctx, id)
		if err != nil {
			return err
		}
		current, err := p.rows.With(writeback.Reads{}).Get(ctx, id)
		if err != nil {
			return err
		}
		p.tally.Verified = p.tally.Verified && copied == current
	}
	return nil
}
