package ycsb

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/cadsdb/cads/internal/testenv"
)

const workload = "# half and half\nrecordcount=50\nreadproportion=0.5\nupdateproportion=0.5\nrequestdistribution=zipfian\n"

func parseText(t *testing.T, text string, overrides ...string) (Config, error) {
	file := filepath.Join(t.TempDir(), "workload")
	testenv.Must(t, os.WriteFile(file, []byte(text), 0o600))
	return Parse([]string{file}, overrides)
}

func TestAFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	want, err := parseText(t, workload)
	testenv.Must(t, err)
	testenv.Equal(t, []any{want.Records, want.Read, want.Distribution}, []any{int64(50), 0.5, "zipfian"})
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(workload)
	testenv.Must(t, err)
	for _, text := range []string{
		utf16, "\ufeff" + workload[16:], strings.ReplaceAll(workload, "\n", " \r\n"), strings.ReplaceAll(workload, "\n", "\r"),
		strings.ToUpper(workload), strings.ReplaceAll(workload, "=", " = "), strings.ReplaceAll(workload, "0.5", `"0.5"`), "# caf\xe9\n" + workload,
	} {
		got, err := parseText(t, text)
		testenv.Must(t, err)
		testenv.Equal(t, got, want)
	}
}

func TestEveryBadPropertyIsNamed(t *testing.T) {
	_, err := parseText(t, workload, "readproportion=0,5", "recordcount=-1", "requestdistribution=normal", "minscanlength=9", "maxscanlength=8")
	testenv.Equal(t, err != nil, true)
	testenv.Is(t, err, err, "readproportion", "decimal point", "recordcount", "requestdistribution", "at most maxscanlength")
	if _, err := parseText(t, "# nothing\n"); err == nil || !strings.Contains(err.Error(), "no property") {
		t.Errorf("an empty file gave %v", err)
	}
	config, err := parseText(t, workload, "recrodcount=5")
	testenv.Must(t, err)
	testenv.Equal(t, config.Ignored, []string{"recrodcount"})
}

func TestTheCheckTakesOnlyWritesThatCouldBeTheLast(t *testing.T) {
	c := Config{FieldCount: 2, FieldLength: 20, WriteAllFields: true}
	var l ledger
	l.clock.Store(10)
	old := l.begin()
	l.end(3, true, old, allFields, nil)
	a, b, failed := l.begin(), l.begin(), l.begin()
	l.end(3, true, failed, allFields, errors.New("timed out"))
	l.end(3, true, b, allFields, nil)
	l.end(3, true, a, allFields, nil)

	for s, want := range map[stamp]bool{3: false, old: false, a: true, b: true, failed: true} {
		r := c.record("key", s)
		testenv.Equal(t, c.check(&r, l.candidates(nil, 3, true)) == nil, want)
	}
	torn := c.record("key", a)
	torn.Field1 = c.value(b, 1)
	err := c.check(&torn, l.candidates(nil, 3, true))
	testenv.Equal(t, err != nil && strings.Contains(err.Error(), "mix"), true)
}
