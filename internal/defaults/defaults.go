// Package defaults has the options' defaults and limits, for both the library and the config file.
package defaults

import "time"

// The defaults.
const (
	Namespace   = "default"
	EntryTTL    = time.Hour
	LeaseTTL    = time.Second
	Timeout     = 30 * time.Second
	MissTimeout = 5 * time.Second

	Workers    = 2
	Partitions = 8
	BatchSize  = 20_000
	Delay      = 250 * time.Millisecond
)

// The limits.
const (
	MinLeaseTTL  = 10 * time.Millisecond
	MaxLeaseTTL  = time.Hour
	MinTakeover  = 15 * time.Millisecond
	MaxWorkers   = 256
	MaxBatchSize = 1_000_000
)
