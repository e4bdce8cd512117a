package report

import (
	"context"
	"errors"
	"time"

	"github.com/cadsdb/cads/benchmarks/internal/backlog"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// A step is one variant's turn on a Redis of its own: it loads, warms, and makes one run or more.
type step struct {
	// run has the names that its runs get.
	run      run
	policy   harness.Policy
	load     harness.Load
	workload harness.Workload
	// backlog, if set, is measured in place of a workload.
	backlog *backlog.Config
	runs    int

	redis harness.RedisShape
	route route
	// timeLink measures the round trips to the store first.
	timeLink bool
	// finish, if set, removes what the workload has kept from one step to the next.
	finish func(context.Context) error

	// setUp and check are guesses, for two cores, at the time before the first run and after each.
	setUp, check time.Duration
}

func (s step) estimate() time.Duration {
	return s.setUp + time.Duration(s.runs)*(s.load.Duration+s.check)
}

// take hands each run to keep once it has passed its checks.
func (s step) take(ctx context.Context, rig *rig, keep func(run) error) error {
	return rig.with(ctx, s.redis, s.route, s.load.Threads, func(servers harness.Servers) (err error) {
		r := s.run
		if s.backlog != nil {
			if r.Cost, err = backlog.Run(ctx, servers, *s.backlog); err != nil {
				return err
			}
			return keep(r)
		}
		if s.timeLink {
			if r.Link, err = timeRoundTrips(ctx, servers.DB.DB, s.load.Threads); err != nil {
				return err
			}
		}
		err = harness.Repeat(ctx, servers, s.policy, s.load, s.workload, s.runs, func(result harness.Result) error {
			if r.Load = result; result.Problem != nil {
				return result.Problem
			}
			return keep(r)
		})
		if s.finish != nil {
			err = errors.Join(err, s.finish(ctx))
		}
		return err
	})
}
