package compat

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	generate = flag.Bool("generate", false, "write the fixtures of the current format")
	force    = flag.Bool("force", false, "with -generate, replace them if they exist")
)

// TestGenerate runs the generator. Without -generate, it writes to a temporary folder and on SQLite
// alone, so that the generator still works when the next format needs it.
func TestGenerate(t *testing.T) {
	staging, kinds := t.TempDir(), []dial.Kind{dial.SQLite}
	if *generate {
		must(t, mayWrite(formatDir(wire.Format), *force))
		kinds = testenv.Kinds
		t.Setenv("CADS_TEST_REQUIRE_SERVERS", "1") // a format with a store missing could not be completed later
	}
	for _, kind := range kinds {
		t.Run(string(kind), func(t *testing.T) { record(t, kind, filepath.Join(staging, string(kind))) })
		t.Run(string(kind)+" opens", func(t *testing.T) { must(t, readFixture(t, staging, kind).drain(t, sameRedis)) })
	}
	if !*generate {
		return
	}
	for _, server := range mongoServers {
		dir := filepath.Join(staging, mongoDir(server))
		t.Run(mongoDir(server), func(t *testing.T) { recordMongo(t, server, dir) })
		t.Run(mongoDir(server)+" opens", func(t *testing.T) { drainMongo(t, server, dir, expiredEntries) })
	}
	if !t.Failed() {
		must(t, os.RemoveAll(formatDir(wire.Format)))
		must(t, os.CopyFS(formatDir(wire.Format), os.DirFS(staging)))
	}
}

func mayWrite(dir string, force bool) error {
	if _, err := os.Stat(dir); force || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return fmt.Errorf("%s: %w; if no release has written this format, add -force", dir, fs.ErrExist)
}

func TestGeneratorKeepsAFormat(t *testing.T) {
	testenv.Is(t, mayWrite(formatDir(1), false), fs.ErrExist, "-force")
	must(t, mayWrite(formatDir(1), true))
	must(t, mayWrite(formatDir(wire.Format+1), false))
}

// record plays the scenario, and writes what it leaves to a folder.
func record(t *testing.T, kind dial.Kind, dir string) {
	ctx, db, redis := t.Context(), emptyStore(t, kind), testenv.OwnRedis(t)
	must(t, os.Mkdir(dir, 0o755))
	seed(db)
	config := shopConfig(t, redis, db)
	config.Shards, config.LeaseTTL, config.Timeout = 3, time.Minute, 2*time.Minute // nobody takes over from a call that is paused
	client, err := open(t, config)
	must(t, err)
	s, err := declare(ctx, client, db)
	must(t, err)

	s.writeApplied(t)
	_, listErr := s.basket.Get(ctx, 1, 10) // from now on, writes keep these two up
	_, queryErr := s.units.Get(ctx, 1)
	must(t, errors.Join(listErr, queryErr))
	s.writeSealed(t, config)
	defer s.writeUntrimmed(t)()
	s.writePending(t)
	_ = s.checkOverlaidReads(ctx) // it caches each key in its shard; the values lack the last session
	finish := s.writePrepared(t)
	defer finish()

	commands, statements := saveRedis(t, testenv.Admin(t, redis)), saveStore(t, db)
	for what, pattern := range map[string]string{
		"a sealed generation": `sealed:writes `, "an open generation": `open:writes `, "a list": `ZADD `,
		"a finished part": `:parts \S+ "c `, "a prepared part": `:parts \S+ "p `,
	} {
		if !regexp.MustCompile(pattern).MatchString(commands) {
			t.Errorf("Redis lacks %s", what)
		}
	}
	finish()
	_, err = s.Inspector().Dump(ctx, filepath.Join(dir, dumpFile))
	must(t, err)
	testenv.Equal(t, strings.Contains(readFile(t, dir, dumpFile), "sealed:writes"), true)
	testenv.Equal(t, saveStore(t, db), statements) // so one copy of the store goes with both
	must(t, os.WriteFile(filepath.Join(dir, redisFile), []byte(commands), 0o644))
	must(t, os.WriteFile(filepath.Join(dir, storeFile), []byte(statements), 0o644))
}
