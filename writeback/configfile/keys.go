package configfile

import (
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/commit"
	"github.com/cadsdb/cads/internal/defaults"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/writeback"
)

const (
	defaultListen       = "127.0.0.1:9464"
	defaultDrainTimeout = 25 * time.Second // within the 30 seconds that Kubernetes gives
	year                = 365 * 24 * time.Hour
)

// A key is one option. Its fallback is only shown; the library fills in its own defaults.
type key struct {
	name, fallback string
	set            setter
}

func (k key) variable() string {
	return "CADS_" + strings.ToUpper(strings.ReplaceAll(k.name, ".", "_"))
}

var keys = []key{
	{"redis", "", setRedis},
	{"store", "", setStore},
	{"namespace", defaults.Namespace, setNamespace},
	{"shards", "auto", integerOr("auto", func(f *File) *int { return &f.Config.Shards }, 1, shard.Max)},
	{"policy", "write-back", choice(func(f *File) *writeback.Policy { return &f.Config.Policy }, "write-back", "write-through", "write-around")},
	{"entry_ttl", showDuration(defaults.EntryTTL), duration(func(f *File) *time.Duration { return &f.Config.EntryTTL }, time.Millisecond, 10*year)},
	{"lease_ttl", showDuration(defaults.LeaseTTL), duration(func(f *File) *time.Duration { return &f.Config.LeaseTTL }, defaults.MinLeaseTTL, defaults.MaxLeaseTTL)},
	{"timeout", showDuration(defaults.Timeout), duration(func(f *File) *time.Duration { return &f.Config.Timeout }, time.Millisecond, year)},
	{"miss_timeout", showDuration(defaults.MissTimeout), duration(func(f *File) *time.Duration { return &f.Config.MissTimeout }, time.Millisecond, year)},

	{"bgt.workers", strconv.Itoa(defaults.Workers), integer(func(f *File) *int { return &f.Config.BGT.Workers }, 1, defaults.MaxWorkers)},
	{"bgt.partitions", strconv.Itoa(defaults.Partitions), integer(func(f *File) *int { return &f.Config.BGT.Partitions }, 1, backend.MaxPartitions)},
	{"bgt.batch_size", strconv.Itoa(defaults.BatchSize), integer(func(f *File) *int { return &f.Config.BGT.BatchSize }, 1, defaults.MaxBatchSize)},
	{"bgt.delay", showDuration(defaults.Delay), duration(func(f *File) *time.Duration { return &f.Config.BGT.Delay }, time.Millisecond, year)},
	{"bgt.takeover", "auto", durationOr("auto", func(f *File) *time.Duration { return &f.Config.BGT.Takeover }, defaults.MinTakeover, defaults.MaxLeaseTTL)},
	{"bgt.disabled", "false", boolean(func(f *File) *bool { return &f.Config.BGT.Disabled })},

	{"durability.replicas", "0", integer(func(f *File) *int { return &f.Config.Durability.Replicas }, 0, commit.MaxReplicas)},
	{"durability.disk", "false", boolean(func(f *File) *bool { return &f.Config.Durability.Disk })},
	{"durability.store", "false", boolean(func(f *File) *bool { return &f.Config.Durability.Store })},

	{"backlog.max_bytes", "auto", bytesOr(func(f *File) *int64 { return &f.Config.Backlog.MaxBytes }, "auto", "none")},
	{"backlog.max_age", "none", durationOr("none", func(f *File) *time.Duration { return &f.Config.Backlog.MaxAge }, time.Millisecond, year)},
	{"backlog.when_full", "write-through", choice(func(f *File) *writeback.WhenFull { return &f.Config.Backlog.WhenFull }, "write-through", "wait", "fail")},

	{"local_cache.max_bytes", "none", bytesOr(func(f *File) *int64 { return &f.Config.LocalCache.MaxBytes }, "none")},
	{"replica_reads.versions", "none", integerOr("none", func(f *File) *int { return &f.Config.ReplicaReads.Versions }, 1, 1_000_000_000)},

	{"worker.listen", defaultListen, setListen},
	{"worker.drain_timeout", showDuration(defaultDrainTimeout), duration(func(f *File) *time.Duration { return &f.Worker.DrainTimeout }, time.Millisecond, year)},
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold makes batch_size, BatchSize and batch-size one word.
func fold(word string) string { return separators.Replace(strings.ToLower(strings.TrimSpace(word))) }

func findKey(name string) *key {
	for i, k := range keys {
		if fold(k.name) == fold(name) {
			return &keys[i]
		}
	}
	return nil
}

// findSection returns a section's own spelling, or "".
func findSection(name string) string {
	for _, k := range keys {
		if section, _, nested := strings.Cut(k.name, "."); nested && fold(section) == fold(name) {
			return section
		}
	}
	return ""
}

// nearestKey returns the key or section that a name is a slip for, or that it is outside the section of.
func nearestKey(name string) (nearest string) {
	name, least := fold(name), 3
	for _, k := range keys {
		section, _, _ := strings.Cut(k.name, ".")
		for _, candidate := range []string{k.name, section} {
			if d := distance(name, fold(candidate)); d < least {
				nearest, least = candidate, d
			}
		}
	}
	last := func(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }
	for _, k := range keys {
		if last(fold(k.name)) == last(name) {
			return k.name
		}
	}
	return nearest
}

// distance counts the letters to add, drop or change.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
