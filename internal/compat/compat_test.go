package compat

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/writeback"
)

const redisFile, storeFile, dumpFile = "redis.txt", "store.sql", "pending.cadsdump"

// A fixture is the contents of those files, for one kind of store.
type fixture struct {
	kind               dial.Kind
	redis, store, dump string
}

func formatDir(format int) string { return filepath.Join("testdata", "format"+strconv.Itoa(format)) }

func readFixture(t *testing.T, dir string, kind dial.Kind) fixture {
	t.Helper()
	dir = filepath.Join(dir, string(kind))
	return fixture{kind, readFile(t, dir, redisFile), readFile(t, dir, storeFile), readFile(t, dir, dumpFile)}
}

func readFile(t *testing.T, dir, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return string(text)
}

// An upgrade is a way in which a new release meets what an old one left.
type upgrade string

const (
	sameRedis      upgrade = "same Redis"
	expiredEntries upgrade = "expired entries"
	workerFirst    upgrade = "worker first" // with none of the application's declarations
	restartedRedis upgrade = "restarted Redis"
	restoredDump   upgrade = "restored dump"
)

func TestFixturesDrain(t *testing.T) {
	for format := 1; format <= wire.Format; format++ {
		for _, kind := range testenv.Kinds {
			for _, how := range []upgrade{sameRedis, expiredEntries, workerFirst, restartedRedis, restoredDump} {
				t.Run(fmt.Sprintf("format %d/%s/%s", format, kind, how), func(t *testing.T) {
					must(t, readFixture(t, formatDir(format), kind).drain(t, how))
				})
			}
		}
	}
}

func TestDamageShows(t *testing.T) {
	for name, c := range map[string]struct {
		how               upgrade
		file              string
		pattern, with, is string
	}{
		"a queued value":   {workerFirst, redisFile, `Dee`, "Dex", "4 Dex 444"},
		"a cached value":   {sameRedis, redisFile, `(SET .*)Dee`, "${1}Dex", "reading the row 4"},
		"a dirty record":   {expiredEntries, redisFile, `(:writes .*)long bio`, "${1}long bip", "reading the row bob"},
		"no mapping":       {expiredEntries, redisFile, `HSET \S+:mapping 1:4 .*\n`, "", "reading the row 4"},
		"another route":    {sameRedis, redisFile, `\{[^}]*\}(:e:1:1000 )`, "{elsewhere}$1", "is in another shard"},
		"no rejection":     {sameRedis, storeFile, `INSERT INTO cads_rejected (?s:.*?);\n`, "", "flushing"},
		"a byte of a dump": {restoredDump, dumpFile, `Dee`, "Dex", "damaged"},
		"a stored row":     {restoredDump, storeFile, `'fay',600`, "'fay',601", "1204"},
	} {
		t.Run(name, func(t *testing.T) {
			f := readFixture(t, formatDir(1), dial.SQLite)
			text := map[string]*string{redisFile: &f.redis, storeFile: &f.store, dumpFile: &f.dump}[c.file]
			*text = regexp.MustCompile(c.pattern).ReplaceAllString(*text, c.with)
			if err := f.drain(t, c.how); err == nil || !strings.Contains(err.Error(), c.is) {
				t.Fatalf("got the error %v, want one with %q", err, c.is)
			}
		})
	}
}

// drain opens a fixture, and returns the first way in which it differs from what is expected.
func (f fixture) drain(t *testing.T, how upgrade) error {
	ctx, db, server := t.Context(), emptyStore(t, f.kind), testenv.OwnRedis(t)
	admin, config := testenv.Admin(t, server), shopConfig(t, server, db)
	loadStore(db, f.store)
	before, epochs := storedRows(db), db.Dump("SELECT MAX(epoch) FROM cads_epochs")
	if err := f.fill(t, how, admin, config); err != nil {
		return err
	}
	client, err := open(t, config)
	if err != nil {
		return err
	}
	flush := func() error {
		if err := client.Flush(ctx); !errors.Is(err, writeback.ErrRejected) || errors.Is(err, writeback.ErrLost) {
			return errors.Join(errors.New("flushing should report the rejection alone"), err)
		}
		left, err := client.Backlog(ctx)
		return errors.Join(checkStore(db), same("the backlog", left, 0, err))
	}
	if how == workerFirst {
		if err := flush(); err != nil {
			return err
		}
	}
	s, err := declare(ctx, client, db)
	if err != nil {
		return err
	}
	if err := s.checkOverlaidReads(ctx); err != nil {
		return err
	}
	if how == sameRedis || how == expiredEntries { // a new epoch may apply what it inherits
		err = errors.Join(same("the store before the drain", storedRows(db), before, nil),
			same("the epoch", db.Dump("SELECT MAX(epoch) FROM cads_epochs"), epochs, nil))
	}
	if err := errors.Join(err, s.checkOtherReads(ctx), flush()); err != nil {
		return err
	}
	expire(t, admin)
	if err := errors.Join(s.checkOverlaidReads(ctx), s.checkOtherReads(ctx), f.checkRoutes(t, admin)); err != nil {
		return err
	}
	return s.checkRetry(ctx, db)
}

// fill gives an empty Redis the pending writes.
func (f fixture) fill(t *testing.T, how upgrade, admin *redis.Client, config writeback.Config) error {
	if how == restoredDump {
		path := filepath.Join(t.TempDir(), dumpFile)
		must(t, os.WriteFile(path, []byte(f.dump), 0o600))
		info, err := writeback.Restore(t.Context(), config, path, writeback.RestoreOptions{})
		return same("whether the dump was restored", info.Restored, true, err)
	}
	loadRedis(t, admin, f.redis)
	if how != restartedRedis {
		adopt(t, admin)
	}
	if how == expiredEntries {
		expire(t, admin)
	}
	return nil
}

// checkRoutes expects each entry of the fixture to have been cached again under the same key, which names its shard.
func (f fixture) checkRoutes(t *testing.T, admin *redis.Client) error {
	cached := keysLike(t, admin, "cads:*}:e:*")
	var errs []error
	for _, words := range parseCommands(t, f.redis) {
		if key := fmt.Sprint(words[1]); strings.Contains(key, "}:e:") && !slices.Contains(cached, key) {
			errs = append(errs, fmt.Errorf("the entry %s is in another shard, or has another id", key))
		}
	}
	return errors.Join(errs...)
}
