package compat_test

import (
	"context"
	"errors"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var must, is = testenv.Must, testenv.Is

type (
	account struct {
		ID      int64
		Note    *string
		Balance int64
	}
	lineKey struct {
		Account int64
		Label   string
	}
	line struct {
		Account int64
		Label   string
		Amount  int64
	}
	counter struct {
		ID, Hits int64
	}
)

var longNote = strings.Repeat("long ", 60)

func schema(db *testenv.DB) []string {
	return []string{
		"CREATE TABLE accounts (id BIGINT PRIMARY KEY, note TEXT, balance BIGINT NOT NULL)",
		"CREATE TABLE order_lines (account BIGINT NOT NULL, label VARCHAR(20)" + db.Pick(" COLLATE utf8mb4_bin", ` COLLATE "C"`, "") +
			" NOT NULL, amount BIGINT NOT NULL, PRIMARY KEY (account, label), FOREIGN KEY (account) REFERENCES accounts (id))",
		"CREATE TABLE counters (id BIGINT PRIMARY KEY, hits BIGINT NOT NULL)",
		"CREATE TABLE journal (entry VARCHAR(20) NOT NULL)",
	}
}

// A shop is the application whose writes the fixtures have.
type shop struct {
	*testing.T
	db     *testenv.DB
	server *servers.Server
	config writeback.Config

	client   *writeback.Client
	accounts *writeback.Table[int64, account]
	lines    *writeback.Table[lineKey, line]
	counters *writeback.Table[int64, counter]
	ofOne    *writeback.List[int64, line]
	owed     *writeback.Query[int64, int64]
	journal  *writeback.Statement[string]
}

// newShop has an empty Redis and an empty database. The store records the name of that, so it is fixed.
func newShop(t *testing.T, kind dial.Kind) *shop {
	s := &shop{T: t, db: testenv.NamedDB(t, kind, "shop"), server: testenv.OwnRedis(t)}
	s.config = writeback.Config{
		Redis: testenv.Options(t, s.server), Store: s.db.Store, Namespace: "shop", Shards: 3,
		BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.DiscardHandler),
	}
	return s
}

func (s *shop) open() {
	ctx := s.Context()
	var errs [6]error
	s.client, errs[0] = writeback.Open(ctx, s.config)
	must(s, errs[0])
	s.Cleanup(func() { _ = s.client.Close(ctx) }) // ctx has ended by then
	s.accounts, errs[0] = writeback.NewTable[int64, account](ctx, s.client, "accounts")
	s.lines, errs[1] = writeback.NewTable[lineKey, line](ctx, s.client, "order_lines", writeback.ShardBy("account"))
	s.counters, errs[2] = writeback.NewTable[int64, counter](ctx, s.client, "counters", writeback.PerRecord())
	must(s, errors.Join(errs[:]...))
	s.ofOne, errs[3] = writeback.NewList[int64](ctx, s.lines, writeback.Where("account"), writeback.Desc("amount"))
	s.owed, errs[4] = writeback.NewQuery(ctx, s.client, "owed",
		func(ctx context.Context, db stores.SQL, id int64) (sum int64, err error) {
			err = db.QueryRowContext(ctx, s.db.Bind("SELECT COALESCE(SUM(amount), 0) FROM order_lines WHERE account = ?"), id).Scan(&sum)
			return sum, err
		},
		writeback.Adjusts(s.lines, func(l line) []int64 { return []int64{l.Account} }, func(sum int64, before, after *line) int64 {
			if before != nil {
				sum -= before.Amount
			}
			if after != nil {
				sum += after.Amount
			}
			return sum
		}))
	s.journal, errs[5] = writeback.NewStatement[string](ctx, s.client, "journal", s.db.Bind("INSERT INTO journal VALUES (?)"))
	must(s, errors.Join(errs[:]...))
}

func (s *shop) transfer(from, to, amount int64) error {
	ctx := s.Context()
	return s.client.Transact(ctx, func(x *writeback.Session) error {
		payer, err := s.accounts.In(x).Get(ctx, from)
		return errors.Join(err, s.accounts.In(x).Update(ctx, from, writeback.Set("balance", payer.Balance-amount)),
			s.accounts.In(x).Update(ctx, to, writeback.Inc("balance", amount)), s.journal.In(x).Exec(ctx, "moved "+strconv.FormatInt(amount, 10)))
	})
}

var generate = flag.Bool("generate", false, "write the fixtures of the present format, which must have none yet")

func TestGenerateFixtures(t *testing.T) {
	if !*generate {
		t.Skip("it runs once for each format, with -generate")
	}
	root := "testdata/format" + strconv.Itoa(wire.Format)
	must(t, os.Mkdir(root, 0o750))
	for _, kind := range testenv.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			dir := filepath.Join(root, string(kind))
			must(t, os.Mkdir(dir, 0o750))
			newShop(t, kind).trade(dir)
		})
	}
}

// trade leaves writes in every state, and saves them.
func (s *shop) trade(dir string) {
	ctx, inc := s.Context(), writeback.Inc
	s.db.Do(schema(s.db)...)
	s.open()

	// Applied, and rejected for want of account 9.
	for id := range int64(4) {
		must(s, errors.Join(s.accounts.Insert(ctx, account{1 + id, new("new"), 100}), s.counters.Put(ctx, counter{1 + id, 0})))
	}
	must(s, errors.Join(s.lines.Insert(ctx, line{1, "old", 5}), s.lines.Insert(ctx, line{1, "gone", 6}), s.client.Flush(ctx)))
	_, errList := s.ofOne.Get(ctx, 1, 9)
	_, errQuery := s.owed.Get(ctx, 1)
	must(s, errors.Join(errList, errQuery, s.lines.Insert(ctx, line{9, "early", 9})))
	is(s, s.client.Flush(ctx), writeback.ErrRejected)

	// A generation that is sealed and not applied.
	must(s, errors.Join(s.counters.Update(ctx, 1, inc("hits", 2)), s.counters.Delete(ctx, 2)))
	s.db.Do("ALTER TABLE counters RENAME TO away")
	is(s, s.client.Flush(ctx), writeback.ErrUnavailable)
	s.db.Do("ALTER TABLE away RENAME TO counters")

	// The open generation, and the queues.
	must(s, errors.Join(
		s.counters.Update(ctx, 1, inc("hits", 3)), s.counters.Insert(ctx, counter{5, 50}),
		s.accounts.Update(ctx, 1, writeback.Set("note", nil)), s.accounts.Put(ctx, account{2, &longNote, 200}), s.accounts.Update(ctx, 3, inc("balance", 7)),
		s.accounts.Delete(ctx, 4), s.accounts.Insert(ctx, account{9, new("é"), 9}), s.transfer(1, 2, 10),
		s.lines.Insert(ctx, line{1, `a:b\c`, 20}), s.lines.Update(ctx, lineKey{1, "old"}, inc("amount", 25)), s.lines.Delete(ctx, lineKey{1, "gone"})))
	_, err := s.client.Inspector().Dump(ctx, filepath.Join(dir, "pending.dump"))
	must(s, err)
	ddl := schema(s.db)
	for statement := range strings.SplitSeq(s.db.Store.DDL(), ";") {
		if strings.Contains(statement, "CREATE TABLE") {
			ddl = append(ddl, strings.TrimSpace(statement))
		}
	}
	copyStore(s.T, s.db, ddl).write(s.T, filepath.Join(dir, "store.txt"))

	// Redis has one session more than the dump: every shard has its part, and none has been told so.
	var keys script
	defer failpoint.Install(func(p failpoint.Point) {
		if p == failpoint.AfterParts {
			keys = copyRedis(ctx, testenv.Admin(s, s.server))
		}
	})()
	must(s, s.transfer(2, 3, 1))
	keys.write(s.T, filepath.Join(dir, "redis.txt"))
}
