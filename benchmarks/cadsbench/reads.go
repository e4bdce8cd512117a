package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

// readOptions are the flags that choose how CADS reads.
type readOptions struct {
	harness.Reading
	local bool
}

func registerLocalCache(cmd *cobra.Command, on *bool) {
	cmd.Flags().BoolVar(on, "local-cache", false, "give each client a local cache of 1 GiB, which sessions then run on")
}

func localCache(on bool) writeback.LocalCache {
	if on {
		return writeback.LocalCache{MaxBytes: harness.LocalCacheBytes}
	}
	return writeback.LocalCache{}
}

func (o *readOptions) register(cmd *cobra.Command) {
	registerLocalCache(cmd, &o.local)
	f := cmd.Flags()
	o.Push = harness.PushAdaptive
	f.Var(&o.Push, "push", "which changes are pushed to the local cache: adaptive, always or never")
	f.DurationVar(&o.MaxStaleness, "max-staleness", 0, "let a local cache answer reads outside sessions, within this bound")
	f.BoolVar(&o.FromReplicas, "replica-reads", false, "let Redis's replicas answer reads outside sessions; a private primary gets one")
}

func (o *readOptions) check() error {
	if o.MaxStaleness < 0 || o.MaxStaleness > 0 && o.FromReplicas {
		return errors.New("--max-staleness must be positive, and cannot go with --replica-reads")
	}
	o.LocalCache = localCache(o.local || o.MaxStaleness > 0)
	if o.LocalCache.MaxBytes == 0 && o.Push != harness.PushAdaptive {
		return errors.New("--push needs --local-cache or --max-staleness")
	}
	return nil
}

// describe returns what to add to the line that says what was measured.
func (o *readOptions) describe() string {
	var text strings.Builder
	if o.LocalCache.MaxBytes > 0 {
		fmt.Fprintf(&text, "; local cache, %s push", o.Push)
	}
	if o.MaxStaleness > 0 {
		fmt.Fprintf(&text, "; reads up to %v old", o.MaxStaleness)
	} else if o.FromReplicas {
		text.WriteString("; reads from replicas")
	}
	return text.String()
}

// startRedis starts a private Redis or Cluster, with replicas if they are to be read or waited for.
func (o *options) startRedis(ctx context.Context) (url string, closers []io.Closer, err error) {
	replicas := o.load.Durability.Replicas
	if o.reads.FromReplicas {
		replicas = max(replicas, 1)
	}
	if o.cluster {
		shape := servers.Shape{Primaries: clusterPrimaries, Replicas: replicas}
		cluster, err := servers.StartCluster(ctx, shape)
		if err != nil {
			return "", nil, err
		}
		return cluster.URL, []io.Closer{cluster}, nil
	}
	private, err := harness.StartRedis(ctx, harness.RedisShape{Replicas: replicas, Fsync: o.load.Durability.Disk})
	if err != nil {
		return "", nil, fmt.Errorf("%w; install it (scripts/test does), or name a server with --redis", err)
	}
	return private.URL, []io.Closer{private}, nil
}
