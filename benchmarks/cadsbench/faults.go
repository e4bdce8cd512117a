package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/faults"
	"github.com/cadsdb/cads/internal/servers"
)

// harmOptions are the flags of the commands that harm servers or need them to themselves, and so start their own.
type harmOptions struct {
	kind          servers.StoreKind
	json, verbose bool
}

func (o *harmOptions) register(cmd *cobra.Command) {
	o.kind, cmd.Args = servers.MariaDBStore, cobra.NoArgs
	f := cmd.Flags()
	f.Var(&o.kind, "store-kind", "the store to start: mariadb, postgres or sqlite")
	f.BoolVar(&o.json, "json", false, "print each result as a line of JSON")
	f.BoolVar(&o.verbose, "verbose", false, "print what happens, and the clients' logs, on standard error")
	// They exist only to be refused with a reason.
	for _, name := range []string{"redis", "store"} {
		f.String(name, "", "")
		f.Lookup(name).Hidden = true
	}
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if f.Changed("redis") || f.Changed("store") {
			return fmt.Errorf("%s needs servers to itself, so it starts its own; leave out --redis and --store, and choose with --store-kind", cmd.Name())
		}
		return nil
	}
}

func (o *harmOptions) log(cmd *cobra.Command) io.Writer {
	if o.verbose {
		return cmd.ErrOrStderr()
	}
	return io.Discard
}

// print writes a result as JSON or as text.
func (o *harmOptions) print(cmd *cobra.Command, result any, format string, args ...any) error {
	if o.json {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), format, args...)
	return err
}

func faultsCommand() *cobra.Command {
	var o harmOptions
	var local bool
	config := faults.Config{Level: faults.DefaultLevel}
	cmd := &cobra.Command{
		Use:     "faults",
		Short:   "Harm real processes under load, and check that nothing acknowledged is lost",
		Example: "  cadsbench faults --seed 1 --duration 2m --json\n  cadsbench faults --level memory --only failover,kill\n  cadsbench faults --cluster --shards 4",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if config.Duration <= 0 {
				return errors.New("--duration must be positive")
			} else if err := checkShards(config.Shards); err != nil {
				return err
			}
			config.Store, config.Log, config.LocalCache = o.kind, o.log(cmd), localCache(local)
			r, err := faults.Run(cmd.Context(), config)
			if err != nil {
				return err
			}
			var kinds []string
			for _, name := range slices.Sorted(maps.Keys(r.Kinds)) {
				kinds = append(kinds, fmt.Sprint(r.Kinds[name], " ", name))
			}
			err = o.print(cmd, r, "seed %d, level %s, %d shards\n%d faults: %s\nwrites: %d acknowledged, %d unknown, %d failed; reads: %d\n"+
				"lost %d, duplicated %d, stale %d, torn %d, phantom %d\nallowed: %d reads from a deposed primary, %d writes forfeited, %d rejected, %d times ErrLost\nverified: %t\n",
				r.Seed, r.Level, r.Shards, r.Faults, strings.Join(kinds, ", "), r.Acked, r.Unknown, r.Failed, r.Reads,
				r.Lost, r.Duplicated, r.Stale, r.Torn, r.Phantom, r.Deposed, r.Forfeited, r.Rejected, r.LossReports, r.Verified)
			if !r.Verified {
				return fmt.Errorf("the check failed:\n%s", strings.Join(r.Examples, "\n"))
			}
			return err
		},
	}
	o.register(cmd)
	f := cmd.Flags()
	registerShards(cmd, &config.Shards)
	registerLocalCache(cmd, &local)
	f.BoolVar(&config.Cluster, "cluster", false, "use a Cluster of three primaries with a replica each, in place of Sentinel")
	f.Uint64Var(&config.Seed, "seed", 1, "seeds the order of the faults, and the workers' choices")
	f.DurationVar(&config.Duration, "duration", 20*time.Second, "how long new faults begin")
	f.Var(&config.Level, "level", "the durability level: memory, or any of replicas, disk and store")
	f.StringSliceVar(&config.Only, "only", nil, "the `faults` to inject (default: all that the level covers)")
	return cmd
}
