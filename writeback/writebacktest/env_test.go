package writebacktest_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/writebacktest"
)

var must, is = testenv.Must, testenv.Is

// A bank is one client's view of the account.
type bank struct {
	*testing.T
	env      *writebacktest.Env
	accounts *writeback.Table[int64, Account]
}

func open(t *testing.T, env *writebacktest.Env, client *writeback.Client, options ...writeback.TableOption) bank {
	accounts, err := writeback.NewTable[int64, Account](t.Context(), client, "accounts", options...)
	must(t, err)
	return bank{t, env, accounts}
}

func (b bank) deposit() { must(b, b.accounts.Update(b.Context(), 1, writeback.Inc("balance", 1))) }

func (b bank) stored() (n int64) {
	must(b, b.env.DB.QueryRowContext(b.Context(), "SELECT balance FROM accounts").Scan(&n))
	return n
}

func (b bank) expect(read, stored int64) {
	b.Helper()
	got, err := b.accounts.Get(b.Context(), 1)
	must(b, err)
	testenv.Equal(b, [2]int64{got.Balance, b.stored()}, [2]int64{read, stored})
}

func TestWritesAreAppliedOnlyWhenTheTestSays(t *testing.T) {
	for name, design := range map[string][]writeback.TableOption{"queue": nil, "per-record": {writeback.PerRecord()}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			env := writebacktest.New(t, schema)
			b := open(t, env, env.Client, design...)
			for _, before := range []int64{100, 101} {
				b.deposit()
				time.Sleep(30 * time.Millisecond) // in which threads, if there were any, would apply it
				b.expect(before+1, before)
				must(t, errors.Join(env.Resume(t.Context()), env.Resume(t.Context())))
				testenv.Eventually(t, "it is applied", func() bool { return b.stored() == before+1 })
				env.Pause()
			}
		})
	}
}

func TestEvictDropsEntriesAndWipeLosesWrites(t *testing.T) {
	env := writebacktest.New(t, schema)
	other, err := env.NewClient(t.Context())
	must(t, err)
	writer, reader := open(t, env, env.Client), open(t, env, other)
	writer.deposit()
	_, err = env.DB.ExecContext(t.Context(), "UPDATE accounts SET balance = 200")
	must(t, err)
	reader.expect(101, 200)
	env.Evict()
	reader.expect(201, 200)
	env.Wipe()
	is(t, env.Client.Flush(t.Context()), writeback.ErrLost)
	reader.expect(200, 200)
}

func TestOptionsReachTheClient(t *testing.T) {
	env := writebacktest.New(t, schema, func(c *writeback.Config) { c.Policy = writeback.WriteThrough })
	b := open(t, env, env.Client)
	b.deposit()
	b.expect(101, 101)
}

func TestNothingIsLeftAfterCloseOrAFailedStart(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	_, err := writebacktest.Start(t.Context(), "CREATE TABLE t (id INT) ENGINE=InnoDB")
	testenv.Equal(t, strings.Contains(fmt.Sprint(err), "SQLite's dialect"), true)
	_, err = writebacktest.Start(t.Context(), "", func(c *writeback.Config) { c.EntryTTL = -1 })
	is(t, err, writeback.ErrInvalid, "EntryTTL")

	env := writebacktest.New(t, schema)
	must(t, env.Resume(t.Context()))
	open(t, env, env.Client).deposit()
	must(t, env.Close())
	is(t, env.Resume(t.Context()), writeback.ErrClosed)
	is(t, env.Client.Flush(t.Context()), writeback.ErrClosed)
	left, err := os.ReadDir(dir)
	must(t, err)
	testenv.Equal(t, len(left), 0)
}
