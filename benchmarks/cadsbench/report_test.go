package main

import (
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestTheReportKeepsOtherResultsAndDrawsThemAll(t *testing.T) {
	dir := t.TempDir()
	const earlier = `{"rows": {"runs": [{"variant": "earlier", "load": {"sustained_per_sec": 1234}}]},
		"counter": {"runs": [{"variant": "replaced"}]}}`
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "results.json"), []byte(earlier), 0o600))
	_, err := execute(t, "report --quick --only counter,backlog --out "+dir)
	testenv.Must(t, err)
	tables, err := os.ReadFile(filepath.Join(dir, "tables.md"))
	testenv.Must(t, err)
	for text, want := range map[string]bool{
		"| earlier | 1 | 1,234 |": true, "| write-around | 1 |": true, "| 400 pending | 1 |": true, "MariaDB": true, "replaced": false,
	} {
		if strings.Contains(string(tables), text) != want {
			t.Errorf("%q should be there: %t\n%s", text, want, tables)
		}
	}
	headline, err := os.Open(filepath.Join(dir, "headline.png"))
	testenv.Must(t, err)
	defer headline.Close()
	size, err := png.DecodeConfig(headline)
	testenv.Must(t, err)
	testenv.Equal(t, size.Width, 1800)
}

func TestTheReportRedrawsFromItsResults(t *testing.T) {
	dir := t.TempDir()
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "results.json"), []byte(`{"rows": {"runs": [{"variant": "earlier"}]}}`), 0o600))
	_, err := execute(t, "report --draw --out "+dir)
	testenv.Must(t, err)
	tables, err := os.ReadFile(filepath.Join(dir, "tables.md"))
	testenv.Must(t, err)
	testenv.Equal(t, strings.Contains(string(tables), "| earlier | 1 |"), true)
}

func TestTheReportRefusesBadFlags(t *testing.T) {
	for flags, cure := range map[string]string{
		"--only nothing": "choose from policies, counter", "--runs 0": "1 to 100", "--duration 0": "positive",
		"--draw": "without --draw first", "--draw --quick": "none of the others",
	} {
		if _, err := execute(t, "report --out "+t.TempDir()+" "+flags); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("%s: %v", flags, err)
		}
	}
}

func TestAPrivateRedisMeetsTheDurabilityLevel(t *testing.T) {
	line := "counter --json --threads 2 --duration 50ms --policy write-back --store " + testenv.NewDB(t, dial.SQLite).URL
	out, err := execute(t, line+" --durability replicas,disk --max-pinned 65536")
	testenv.Must(t, err)
	testenv.Equal(t, strings.Contains(out, `"verified":true`), true)

	_, err = execute(t, line+" --store-delay 1ms")
	testenv.Equal(t, err != nil && strings.Contains(err.Error(), "leave out --store"), true)
}
