package writeback_test

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

const (
	childVariable = "CADS_TEST_CHILD"
	childLease    = 100 * time.Millisecond
)

// A job is for a child process: to apply writes, with no table declared, and to signal
// itself the second time that it passes a failpoint.
type job struct {
	Redis, Store, Namespace string
	BatchSize               int
	Point                   failpoint.Point
	Signal                  syscall.Signal
	// Teller has it move Amount between two accounts, again and again, instead.
	Teller, PerRecord bool
	From, To, Amount  int64
}

func runChild(text string) {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx := context.Background()
	var j job
	check(json.Unmarshal([]byte(text), &j))
	options, err := dial.Redis(j.Redis)
	check(err)
	db, err := dial.Store(ctx, j.Store, 4)
	check(err)
	self, err := os.FindProcess(os.Getpid())
	check(err)

	var passes atomic.Int64
	goOn := make(chan struct{})
	failpoint.Install(func(p failpoint.Point) {
		if p == j.Point && passes.Add(1) == 2 {
			if j.Teller {
				time.Sleep(20 * time.Millisecond) // for the session's other shards to get further
			}
			fmt.Println("reached")
			check(self.Signal(j.Signal))
			<-goOn // a signal takes a moment to arrive
		}
	})
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: options, Store: db.Store, Namespace: j.Namespace, LeaseTTL: childLease,
		BGT: bgt.Config{BatchSize: j.BatchSize, Delay: time.Millisecond, Disabled: j.Teller}, Logger: slog.New(slog.DiscardHandler),
	})
	check(err)
	if j.Teller {
		check(tell(ctx, client, j))
	}
	_, _ = io.Copy(io.Discard, os.Stdin) // until the parent says so, or dies
	close(goOn)
	check(client.Close(ctx))
	os.Exit(0)
}

// strike starts a child, and returns once it has signalled itself. finish lets it go on
// from there and waits for its end.
func (s *site) strike(point failpoint.Point, signal syscall.Signal) (finish func() error) {
	batchSize := 7
	if s.design != nil { // so that its few records make several partitions
		batchSize = 1
	}
	return s.strikeAt(job{BatchSize: batchSize, Point: point, Signal: signal})
}

func (s *site) strikeAt(j job) (finish func() error) {
	j.Redis, j.Store, j.Namespace, j.PerRecord = s.server.URL, s.db.URL, s.scratch.Name, s.design != nil
	text, err := json.Marshal(j)
	must(s, err)
	child := exec.CommandContext(s.ctx, os.Args[0])
	child.Env = append(os.Environ(), childVariable+"="+string(text), "GORACE=atexit_sleep_ms=0")
	child.Stderr = os.Stderr
	stdin, err := child.StdinPipe()
	must(s, err)
	stdout, err := child.StdoutPipe()
	must(s, err)
	must(s, child.Start())
	defer time.AfterFunc(time.Minute, func() { _ = child.Process.Kill() }).Stop() // if it never gets there
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	equal(s, line, "reached\n")

	if j.Signal == syscall.SIGSTOP {
		var status syscall.WaitStatus
		_, err := syscall.Wait4(child.Process.Pid, &status, syscall.WUNTRACED, nil)
		must(s, err)
		equal(s, status.Stopped(), true)
	}
	return func() error {
		_, _ = stdin.Close(), child.Process.Signal(syscall.SIGCONT) // it may be dead
		return child.Wait()
	}
}

var applyPoints = []failpoint.Point{failpoint.BeforeBegin, failpoint.AfterFence, failpoint.BeforeCommit, failpoint.AfterCommit, failpoint.BeforeTrim}

func TestEveryIncrementArrivesOnceWhenABGTDiesOrFreezes(t *testing.T) {
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP} {
		for _, point := range applyPoints {
			t.Run(name+"/"+string(point), func(t *testing.T) {
				andMongo(eachStore)(t, func(s *site) { survive(s, point, signal, func() {}) })
				t.Run("shards", func(t *testing.T) { sharded(3, onSQLite)(t, func(s *site) { survive(s, point, signal, func() {}) }) })
			})
		}
	}
}

// survive strikes a process that is applying writes. calm ends any other turmoil.
func survive(s *site, point failpoint.Point, signal syscall.Signal, calm func()) {
	s.createAccounts(3)
	b, rounds := s.bank(), int64(0)
	write := func() {
		for range 10 {
			rounds++
			must(s, b.add(1, 1))
			must(s, transfer(b, 1, 2, 1))
			must(s, b.Put(s.ctx, account{3, "", rounds}))
		}
	}
	check := func() {
		s.evict()
		b.expect(1, 100)
		b.expect(2, 100+rounds)
		b.expect(3, rounds)
	}
	// The child's batches put rows that are deleted while it is struck.
	for id := range int64(3) {
		must(s, b.Put(s.ctx, account{ID: 4 + id}))
	}
	write()
	finish := s.strike(point, signal)
	for id := range int64(3) {
		must(s, b.Delete(s.ctx, 4+id))
	}
	write()
	calm()
	check()

	// SQLite has no server to end a frozen transaction, so that one has to thaw first. It need not be
	// that of the thread which met the failpoint, as shards are applied side by side.
	holdsTheFile := s.db.Kind == dial.SQLite && signal == syscall.SIGSTOP && s.fileIsLocked()
	if holdsTheFile {
		must(s, finish())
	}
	s.open(threads(bgt.Config{Delay: time.Millisecond}), leases(childLease))
	testenv.Eventually(s, "another process has drained the queue", func() bool { return b.backlog() == 0 })
	equal(s, s.stored(), map[int64]int64{1: 100, 2: 100 + rounds, 3: rounds})

	// A thawed process goes on with its old batch, after newer ones have landed.
	if !holdsTheFile {
		if err := finish(); (err == nil) != (signal == syscall.SIGSTOP) {
			s.Fatalf("the child ended with the error %v", err)
		}
	}
	equal(s, s.stored(), map[int64]int64{1: 100, 2: 100 + rounds, 3: rounds})
	check()
	s.expectNothingPinned()
}

// fileIsLocked reports whether another process is in a transaction that writes to SQLite.
func (s *site) fileIsLocked() bool {
	s.Helper()
	file, _, _ := strings.Cut(strings.TrimPrefix(s.db.URL, "sqlite:"), "?") // without its busy_timeout
	impatient, err := sql.Open("sqlite", file)
	must(s, err)
	defer func() { must(s, impatient.Close()) }()
	if _, err = impatient.ExecContext(s.ctx, "BEGIN IMMEDIATE; ROLLBACK"); err != nil && strings.Contains(err.Error(), "database is locked") {
		return true
	}
	must(s, err)
	return false
}
