package configfile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/configfile"
)

const clean = `# für den Laden
namespace: café
policy: write-around
entry_ttl: 10m
lease_ttl: 2s
timeout: 1m30s
miss_timeout: 3s
bgt:
  workers: 10
  partitions: 16
  batch_size: 5000
  delay: 50ms
  takeover: 1s
  disabled: true
durability:
  replicas: 1
  disk: true
  store: true
backlog:
  max_bytes: 1.5GiB
  max_age: 5m
  when_full: fail
`

func load(t *testing.T, text string, overrides ...configfile.Override) (*configfile.File, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	testenv.Must(t, os.WriteFile("f", []byte(text), 0o600))
	return configfile.Load("f", overrides...)
}

func TestEverySpellingGivesOneConfig(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(clean)
		testenv.Must(t, err)
		return text
	}
	for name, text := range map[string]string{
		"clean":            clean,
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n\t\r\n"),
		"UTF-16":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, unmarked": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"Latin-1 comment":  strings.Replace(clean, "ü", "\xfc", 1),
		"no-break spaces":  strings.ReplaceAll(clean, " ", "\u00a0"),
		"upper case":       strings.Replace(strings.ToUpper(clean), "CAFÉ", "café", 1),
		"other habits": strings.NewReplacer("workers: 10", `Workers: "010"`, "batch_size: 5000", "batchSize: 5_000", "50ms", "'50 ms'", "true", "yes",
			"write-around", "WriteAround", "1.5GiB", "1536 Mi", "durability:\n  replicas", "durability.replicas: 1\ndurability:\n  #").Replace(clean) + "---\n",
	} {
		t.Run(name, func(t *testing.T) {
			file, err := load(t, text)
			testenv.Must(t, err)
			testenv.Equal(t, file.Config, writeback.Config{
				Namespace: "café", Policy: writeback.WriteAround,
				EntryTTL: 10 * time.Minute, LeaseTTL: 2 * time.Second, Timeout: 90 * time.Second, MissTimeout: 3 * time.Second,
				BGT:        bgt.Config{Workers: 10, Partitions: 16, BatchSize: 5000, Delay: 50 * time.Millisecond, Takeover: time.Second, Disabled: true},
				Durability: writeback.Durability{Replicas: 1, Disk: true, Store: true},
				Backlog:    writeback.BacklogLimit{MaxBytes: 3 << 29, MaxAge: 5 * time.Minute, WhenFull: writeback.FullFail},
			})
		})
	}
}

func TestAllProblemsComeAtOnceWithTheirLines(t *testing.T) {
	_, err := load(t, `redis: redis://ann:12#hunter2@host
store: oracle://ann:hunter2@host
lease_ttl: 1m
workers: 3
bgt:
  batch_sise: 1
  delay: 250
  partitions: 20,000
  Delay: 1s
backlog:
  max_bytes: 1,5GB
  when_full: [wait]
policy: redis://:hunter2@host
namespace:
durability: replicas
entry_ttl: ${TTL}
`, configfile.Override{Key: "bgt.workers", Value: "0", Origin: "--bgt"})
	testenv.Is(t, err, writeback.ErrInvalid)
	problems := strings.Split(err.Error(), "\n")
	want := []string{
		`--bgt: "0" is not a whole number from 1 to 256`, "f:1: redis: the URL has an @", "f:2: store: the store URL is not",
		"f:3: timeout (30s) must be longer than lease_ttl (1m)", `f:4: unknown key "workers"; did you mean bgt.workers?`,
		`f:6: unknown key "bgt.batch_sise"; did you mean bgt.batch_size?`, `f:7: bgt.delay: "250" is not a time with a unit`, "f:8: bgt.partitions",
		"f:9: bgt.delay is given already, on line 7", "f:11: backlog.max_bytes", "f:12: backlog.when_full takes one value", "f:13: policy",
		"f:14: namespace has no value", "f:15: durability is a section", "f:16: entry_ttl: variables are not expanded; set CADS_ENTRY_TTL",
	}
	testenv.Equal(t, len(problems), len(want))
	for i, p := range problems {
		if !strings.HasPrefix(p, want[i]) || strings.Contains(p, "hunter2") {
			t.Errorf("got %s, want %s", p, want[i])
		}
	}
}

func TestUnreadableFilesAreRefused(t *testing.T) {
	bomb := "a0: &a0 [x, x]\n"
	for i := range 60 {
		bomb += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for _, c := range []struct{ text, want string }{
		{"bgt:\n\tworkers: 2\n", "f:2: YAML is indented with spaces"},
		{"policy: write-back\nnamespace: a: b\n", "f:2: bad YAML"},
		{"namespace: a\n---\nnamespace: b\n", "f:3: a second YAML document"},
		{"namespace=a\n", "f:1: this is not `key: value`"},
		{"namespace: caf\xe9\n", "f:1: namespace has bytes that are not UTF-8"},
		{"namespace: cafe\u0301\n", "f:1: namespace has combining accents"},
		{"```yaml\n", "f:1: bad YAML"},
		{"redis: *hunter2\n", "unknown anchor referenced"},
		{"bgt: &loop\n  workers: *loop\n", "f:2: bgt.workers takes one value"},
		{bomb + "bgt: *a60\n", "f:62: bgt is a section"},
		{"bgt: " + strings.Repeat("[", 60_000), "depth"},
		{strings.Repeat("#", 65<<10), "limit of 64 KiB"},
	} {
		_, err := load(t, c.text)
		testenv.Is(t, err, writeback.ErrInvalid, c.want)
	}
	_, err := configfile.Load("absent")
	testenv.Is(t, err, os.ErrNotExist, "absent")
}

func TestOverridesWinAndSettingsHidePasswords(t *testing.T) {
	t.Setenv("CADS_BGT_WORKERS", "5")
	t.Setenv("CADS_NAMESPACE", "variable")
	file, err := load(t, "redis: REDIS://:hunter2@127.0.0.1:1\nbgt: {workers: 3}\n",
		append(configfile.Environment(), configfile.Override{Key: "namespace", Value: "flag", Origin: "--namespace"})...)
	testenv.Must(t, err)
	testenv.Equal(t, file.Config.Redis.Password, "hunter2")
	testenv.Equal(t, file.Config.BGT.Workers, 5)
	testenv.Equal(t, file.Settings()[:3], []configfile.Setting{
		{Key: "redis", Value: "redis://:xxxxx@127.0.0.1:1", Origin: "file"},
		{Key: "store", Origin: "default"},
		{Key: "namespace", Value: "flag", Origin: "--namespace"},
	})
}

func TestTheExampleHasEveryKeyAtItsDefault(t *testing.T) {
	example, err := configfile.Load(filepath.Join("..", "..", "examples", "cads.yaml"))
	testenv.Must(t, err)
	none, err := configfile.Load("")
	testenv.Must(t, err)
	for i, setting := range example.Settings() {
		if fallback := none.Settings()[i].Value; setting.Origin != "file" || fallback != "" && setting.Value != fallback {
			t.Errorf("got %+v, want %s from the file", setting, fallback)
		}
	}
}
