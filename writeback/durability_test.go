package writeback_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func durability(d writeback.Durability) option { return func(c *writeback.Config) { c.Durability = d } }

func logTo(log *bytes.Buffer) option {
	return func(c *writeback.Config) { c.Logger = slog.New(slog.NewTextHandler(log, nil)) }
}

// replicate starts a replica of the site's Redis, and returns once that counts it.
func (s *site) replicate() *servers.Server {
	replica, admin := testenv.OwnRedis(s, "--replicaof", "127.0.0.1", s.server.Port), s.admin()
	testenv.Eventually(s, "the replica is in step", func() bool { return strings.Contains(admin.Info(s.ctx, "replication").Val(), "state=online") })
	return replica
}

func TestALevelThatRedisCannotGiveIsAnError(t *testing.T) {
	for reason, c := range map[string]struct {
		args  []string
		level writeback.Durability
		want  error
	}{
		"0 connected":          {nil, writeback.Durability{Replicas: 1}, writeback.ErrUnavailable},
		"0 to 16":              {nil, writeback.Durability{Replicas: -1}, writeback.ErrInvalid},
		"appendonly yes":       {nil, writeback.Durability{Disk: true}, writeback.ErrInvalid},
		"appendfsync everysec": {[]string{"--appendonly", "yes"}, writeback.Durability{Disk: true}, writeback.ErrInvalid},
		"CONFIG GET":           {[]string{"--appendonly", "yes", "--appendfsync", "always", "--rename-command", "CONFIG", ""}, writeback.Durability{Disk: true}, writeback.ErrInvalid},
	} {
		s := ownSite(t, c.args...)
		if c.args != nil && s.admin().Do(s.ctx, "waitaof", 0, 0, 1).Err() == nil {
			continue // from 7.2, any append-only file will do
		}
		s.createAccounts(1)
		_, err := writeback.Open(s.ctx, s.config(durability(c.level)))
		is(t, err, c.want, reason)
		b := s.bank()
		is(t, b.Table.With(c.level).Delete(s.ctx, 1), c.want, reason)
		is(t, b.Client.With(c.level).Transact(s.ctx, func(x *writeback.Session) error { return b.In(x).Delete(s.ctx, 1) }), c.want, reason)
		b.expect(1, 100)
	}
}

func TestAReplicatedWriteIsOnTheReplicaOrItsOutcomeIsUnknown(t *testing.T) {
	s := ownSite(t, "--repl-diskless-sync-delay", "0")
	replica := testenv.Admin(s, s.replicate())
	s.createAccounts(1)
	b := s.bank(durability(writeback.Durability{Replicas: 1}))
	for n := range 20 {
		must(s, b.add(1, 1))
		equal(s, replica.HGet(s.ctx, s.scratch.Prefix()+"state", "tail").Val(), strconv.Itoa(n+1))
	}

	// A replica that is paused stays connected, and confirms nothing.
	b = s.hastyBank(1100*time.Millisecond, durability(writeback.Durability{Replicas: 1}))
	must(s, replica.Do(s.ctx, "client", "pause", 60_000, "all").Err())
	unconfirmed := start(func() error { return b.add(1, 1) })
	must(s, b.Table.With(writeback.Durability{}).Update(s.ctx, 1, inc("balance", 1)))
	is(s, unconfirmed(), writeback.ErrOutcomeUnknown, "had not caught up")
}

func TestWritesOnDiskShareFsyncsAndSurviveACrash(t *testing.T) {
	s, wire := ownSite(t, "--appendonly", "yes", "--appendfsync", "always"), &wiretap{}
	s.createAccounts(1)
	const callers, each = 50, 10
	b := s.bank(durability(writeback.Durability{Disk: true}), wire.option)
	must(s, b.add(1, 0))
	trips := wire.trips.Load()
	var writers errgroup.Group
	for range callers {
		writers.Go(func() (err error) {
			for n := 0; n < each && err == nil; n++ {
				err = b.add(1, 1)
			}
			return err
		})
	}
	must(s, writers.Wait())
	equal(s, wire.trips.Load()-trips < callers*each/2, true) // Redis syncs at most once for each
	s.restartRedis()
	b.flush()
	s.db.Expect(balances, "%d", 100+callers*each)
}

func TestCallersShareOneCheckOfWhatRedisCanGive(t *testing.T) {
	s := ownSite(t, "--appendonly", "yes", "--appendfsync", "always")
	s.createAccounts(1)
	const callers = 20
	b, admin := s.bank(), s.admin()
	b.expect(1, 100)
	must(s, errors.Join(admin.ConfigResetStat(s.ctx).Err(), admin.Do(s.ctx, "client", "pause", 200, "all").Err()))
	var writers errgroup.Group
	for range callers {
		writers.Go(func() error {
			return b.Table.With(writeback.Durability{Disk: true}).Update(s.ctx, 1, inc("balance", 1))
		})
	}
	must(s, writers.Wait())
	var checks int
	_, err := fmt.Sscanf(admin.InfoMap(s.ctx, "commandstats").Item("Commandstats", "cmdstat_info"), "calls=%d", &checks)
	if err != nil || checks >= callers/2 {
		t.Errorf("Redis was sent INFO %d times (%v)", checks, err)
	}
}

func TestOneCallCanAskForTheStore(t *testing.T) {
	andMongo(onSQLite)(t, func(s *site) {
		s.createAccounts(2)
		b, stored := s.bank(), writeback.Durability{Store: true}
		must(s, errors.Join(b.add(1, 1), b.Table.With(stored).Update(s.ctx, 2, inc("balance", 1)), b.add(1, 1)))
		equal(s, s.stored(), map[int64]int64{1: 101, 2: 101})
		b.Client = b.Client.With(stored)
		must(s, transfer(b, 1, 2, 2))
		equal(s, s.stored(), map[int64]int64{1: 100, 2: 103})
	})
}

func TestOpenWarnsOfARedisThatKeepsNothing(t *testing.T) {
	for warns, args := range map[bool][]string{true: nil, false: {"--appendonly", "yes"}} {
		var log bytes.Buffer
		s := ownSite(t, args...)
		must(t, s.open(logTo(&log)).Close(s.ctx))
		equal(t, strings.Contains(log.String(), "neither an append-only file nor a replica"), warns)
	}
}

func TestATruncatedFileLosesWholeSessionsAndSaysSo(t *testing.T) {
	bothDesigns(func(t *testing.T, test func(*site)) {
		test(ownSite(t, "--appendonly", "yes", "--appendfsync", "always"))
	})(t, func(s *site) {
		s.createAccounts(2)
		var log bytes.Buffer
		b := s.bank(logTo(&log))
		must(s, transfer(b, 1, 2, 1))
		files, err := filepath.Glob(filepath.Join(s.server.Dir, "appendonlydir", "*.incr.aof"))
		must(s, err)
		size := func() int64 {
			info, err := os.Stat(files[0])
			must(s, err)
			return info.Size()
		}
		before := size()
		must(s, transfer(b, 1, 2, 10))
		after := size()
		s.server.Kill()
		must(s, errors.Join(os.Truncate(files[0], before+(after-before)*3/4), s.server.Revive(s.ctx)))

		b.expect(1, 99)
		b.expect(2, 101)
		equal(s, b.Inspector().Counters(), writeback.Counters{EpochChanges: 1, Losses: 1})
		is(s, b.Flush(s.ctx), writeback.ErrLost)
		must(s, b.Close(s.ctx))
		s.db.Expect(balances, "99; 101")
		equal(s, strings.Contains(log.String(), "writes that this client acknowledged"), true)
	})
}
