package cache

import "time"

// An Instant is a reading of the process's monotonic clock. Zero is before all.
type Instant int64

var origin = time.Now().Add(-time.Nanosecond)

// Now returns the present.
func Now() Instant { return Instant(time.Since(origin)) }

// Sub returns the time since an earlier instant.
func (i Instant) Sub(earlier Instant) time.Duration { return time.Duration(i - earlier) }
