package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

const (
	commonColumns = "%-14s %10v %12v %10v %8v %8v %8v %7v %9v"
	socialColumns = " %7v %8v %7v"
	extraColumn   = " %9v"
	soarColumns   = " %8v %10v"
	kindColumns   = "%-14s %-14s %10v %8v %8v %8v %9v\n"
)

// compare runs each policy in turn, and prints its figures as soon as it has them.
func (o *options) compare(ctx context.Context, out io.Writer, shared harness.Servers, policies []harness.Policy, workload harness.Workload) error {
	if !o.json {
		o.printHeader(out)
	}
	var problems []error
	var results []harness.Result
	var baseline float64
	for _, policy := range policies {
		r, err := harness.Run(ctx, shared, policy, o.load, workload)
		if err != nil {
			return fmt.Errorf("%s: %w", policy, err)
		}
		if r.Problem != nil {
			problems = append(problems, fmt.Errorf("%s: %w", policy, r.Problem))
		}
		results, baseline = append(results, r), cmp.Or(baseline, r.Sustained)
		if !o.json {
			printRow(out, r, baseline)
		} else if err := json.NewEncoder(out).Encode(r); err != nil {
			return err
		}
	}
	if !o.json {
		printOperations(out, results)
	}
	return errors.Join(problems...)
}

func (o *options) printHeader(out io.Writer) {
	fmt.Fprintf(out, commonColumns, "policy", "ops", "sustained/s", "acked/s", "ratio", "p50 µs", "p99 µs", "errors", "verified")
	if o.social {
		fmt.Fprintf(out, socialColumns, "stale", "p95 µs", "SLA")
	}
	if o.load.SoAR {
		fmt.Fprintf(out, soarColumns, "threads", "SoAR")
	}
	if o.orders {
		fmt.Fprintf(out, extraColumn, "tpmC")
	}
	if o.load.Evict > 0 {
		fmt.Fprintf(out, extraColumn, "evicted")
	}
	fmt.Fprintln(out)
}

func printRow(out io.Writer, r harness.Result, baseline float64) {
	fmt.Fprintf(out, commonColumns, r.Policy, r.Ops, int64(r.Sustained), int64(r.Acked), fmt.Sprintf("%.2f×", r.Sustained/baseline),
		r.P50, r.P99, r.Errors, r.Verified)
	if r.Stale != nil {
		fmt.Fprintf(out, socialColumns, *r.Stale, r.P95, verdict(r))
	}
	if r.SoAR != nil {
		fmt.Fprintf(out, soarColumns, r.Threads, int64(*r.SoAR))
	}
	if r.TpmC != nil {
		fmt.Fprintf(out, extraColumn, int64(*r.TpmC))
	}
	if r.Evicted != nil {
		fmt.Fprintf(out, extraColumn, *r.Evicted)
	}
	fmt.Fprintln(out)
}

// printOperations sets the policies' latencies side by side for each kind of operation, if there are kinds.
func printOperations(out io.Writer, results []harness.Result) {
	for i := range results[0].Operations {
		if i == 0 {
			fmt.Fprintf(out, "\n"+kindColumns, "operation", "policy", "ops", "p50 µs", "p95 µs", "p99 µs", "p99.9 µs")
		}
		for _, r := range results {
			l := r.Operations[i]
			fmt.Fprintf(out, kindColumns, l.Name, r.Policy, l.Ops, l.P50, l.P95, l.P99, l.P999)
		}
	}
}

func verdict(r harness.Result) string {
	if r.MetSLA {
		return "met"
	}
	return "missed"
}
