package linger_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cadsdb/cads/internal/linger"
)

func TestTheExtraTimeCountsFromTheEndOfTheCallers(t *testing.T) {
	for name, c := range map[string]struct {
		cancelled, deadline, asked, want time.Duration
		hasDeadline                      bool
	}{
		"cancelled":           {time.Minute, 0, 0, time.Minute + time.Second, false},
		"a deadline":          {time.Hour, time.Minute, 0, time.Minute + time.Second, true},
		"cancelled before it": {time.Minute, time.Hour, 0, time.Minute + time.Second, true},
		"long over":           {time.Minute, 0, time.Hour, time.Hour + time.Second, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			callers, cancel := context.WithCancel(t.Context())
			defer time.AfterFunc(c.cancelled, cancel).Stop()
			if c.deadline > 0 {
				var release context.CancelFunc
				callers, release = context.WithTimeout(callers, c.deadline)
				defer release()
			}
			time.Sleep(c.asked)
			longer, stop := linger.For(callers, time.Second)
			defer stop()
			<-longer.Done()
			if _, has := longer.Deadline(); time.Since(began) != c.want || has != c.hasDeadline {
				t.Errorf("%s: it ended after %v, and that it had a deadline is %t", name, time.Since(began), has)
			}
		})
	}
}
