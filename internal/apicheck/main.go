// Command apicheck compares what CADS offers with the baseline in api/v1.txt. scripts/check-api runs
// it in the module's root.
//
// Its invariant: unless it is forced, no line leaves the baseline.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
)

const (
	module       = "github.com/cadsdb/cads"
	baselinePath = "api/v1.txt"
)

var supported = scope{
	module: module,
	packages: map[string][]string{
		"bgt":                     {"Config"},
		"stores":                  nil,
		"stores/mongostore":       nil,
		"stores/mysqlstore":       nil,
		"stores/pgstore":          nil,
		"stores/sqlitestore":      nil,
		"writeback":               nil,
		"writeback/configfile":    nil,
		"writeback/writebacktest": nil,
	},
	private: []string{"stores.Store.Connect"},
}

func main() {
	update := flag.Bool("update", false, "add what is new to the baseline")
	force := flag.Bool("force", false, "with --update, also drop what has been removed or changed")
	flag.Parse()
	if flag.NArg() > 0 || *force && !*update {
		fmt.Fprintln(os.Stderr, "usage: scripts/check-api [--update [--force]]")
		os.Exit(2)
	}
	lines, err := offered(context.Background())
	if err == nil && *update {
		err = updateBaseline(baselinePath, lines, *force)
	}
	if err == nil {
		err = checkBaseline(baselinePath, lines)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "scripts/check-api:", err)
		os.Exit(1)
	}
	fmt.Printf("ok: the API matches the %d lines of %s\n", len(lines), baselinePath)
}

// offered returns a line for each thing that a user may rely on.
func offered(ctx context.Context) ([]string, error) {
	packages, err := supported.load(ctx)
	if err != nil {
		return nil, err
	}
	declarations, err := supported.describe(packages)
	if err != nil {
		return nil, err
	}
	verbs, err := commandLines(ctx)
	if err != nil {
		return nil, err
	}
	keys, err := configLines()
	if err != nil {
		return nil, err
	}
	metrics, err := metricLines()
	return slices.Concat(declarations, verbs, keys, metrics), err
}
