package bgt

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/defaults"
)

// Config sets up a client's background threads. The zero value is a good start.
type Config struct {
	// Workers is the number of threads for each design, 2 by default. A queue's batches
	// commit in order, so while one thread commits, the others read and merge what follows.
	// Partitions of per-record writes commit side by side.
	Workers int
	// Partitions is the most that the pending per-record writes are cut into, for the
	// threads of all processes to share: 1 to 64, and 8 by default. Processes may differ.
	Partitions int
	// BatchSize is about the most sessions or records that one store transaction applies, 20,000
	// by default. A batch also ends at about 16 MB.
	BatchSize int
	// Delay is how long writes gather after one batch before the next is applied, unless
	// that is full; 250 ms by default. A longer one merges more, and leaves the store
	// further behind. A write that finds the threads idle is applied at once.
	Delay time.Duration
	// Takeover is how long the process that is applying the writes may be quiet before another
	// starts on them too; a tenth of LeaseTTL by default. Any value is kept within 15 ms and LeaseTTL.
	// Only one of the two can commit, so a false alarm costs no more than the wasted work.
	Takeover time.Duration
	// Disabled starts no threads. Applying is left to other processes and to Flush.
	Disabled bool
}

const maxBatchBytes = 16 << 20

func (c Config) withDefaults(leaseTTL time.Duration) Config {
	c.Takeover = min(max(cmp.Or(c.Takeover, leaseTTL/10), defaults.MinTakeover), leaseTTL)
	c.Workers = cmp.Or(c.Workers, defaults.Workers)
	c.Partitions = cmp.Or(c.Partitions, defaults.Partitions)
	c.BatchSize = cmp.Or(c.BatchSize, defaults.BatchSize)
	c.Delay = cmp.Or(c.Delay, defaults.Delay)
	return c
}

// processName tells this applier from all others, and tells an operator where it runs.
func processName() string {
	host, _ := os.Hostname() // the rest is enough without it
	return fmt.Sprintf("%s/%d/%s", host, os.Getpid(), cache.NewToken())
}
