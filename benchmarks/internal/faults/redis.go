package faults

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/writeback"
)

const groupReplicas = 2

var clusterShape = servers.Shape{Primaries: 3, Replicas: 1}

// startRedis starts a Cluster, or a group under Sentinel.
func (r *rig) startRedis(ctx context.Context) (err error) {
	args := []string{"--maxmemory-policy", "volatile-lru"}
	if r.Level.Disk {
		args = append(args, "--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-min-size", "16mb")
	}
	if r.Cluster {
		shape := clusterShape
		shape.Args = args
		if r.cluster, err = servers.StartCluster(ctx, shape); err != nil {
			return err
		}
		r.closers, r.redisURL = append(r.closers, r.cluster), r.cluster.URL
		return r.settle(ctx)
	}
	if r.group, err = servers.StartGroup(ctx, groupReplicas, args...); err != nil {
		return err
	}
	r.closers, r.redisURL = append(r.closers, r.group), "redis+sentinel://"+r.group.Sentinel.Addr+"?master_name="+servers.GroupName
	return nil
}

// nodes returns each Redis by the address that clients learn for it.
func (r *rig) nodes() map[string]*servers.Server {
	nodes := map[string]*servers.Server{}
	if r.Cluster {
		for _, n := range r.cluster.Nodes {
			nodes[n.Addr] = n.Server
		}
		return nodes
	}
	for _, n := range r.group.Nodes {
		nodes[n.Front.Addr] = n.Server
	}
	return nodes
}

// somePrimary returns a primary that has shards, and a direct connection to it.
func (r *rig) somePrimary(ctx context.Context, random *rand.Rand) (*servers.Server, *redis.Client, error) {
	if !r.Cluster {
		return r.group.Primary.Server, r.group.Primary.Admin, nil
	}
	owner, _, err := r.someOwner(ctx, random)
	if err != nil {
		return nil, nil, err
	}
	return owner.Server, owner.Admin, nil
}

// settle waits until Redis can take another fault.
func (r *rig) settle(ctx context.Context) error {
	if r.Cluster {
		return r.cluster.CatchUp(ctx)
	}
	return r.group.Settle(ctx)
}

// visit lends a new client that has declared nothing, and that no proxy stands in the way of.
func (r *rig) visit(ctx context.Context, use func(context.Context, *writeback.Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, endLimit)
	defer cancel()
	options, err := dial.Redis(r.redisURL)
	if err != nil {
		return err
	}
	client, err := writeback.Open(ctx, writeback.Config{
		Redis: options, Store: r.db.Store, Timeout: endLimit, BGT: bgt.Config{Disabled: true}, Logger: slog.New(slog.NewTextHandler(r.Log, nil)),
	})
	if err != nil {
		return err
	}
	return errors.Join(use(ctx, client), apartFromRejections(client.Close(ctx)))
}

func flush(ctx context.Context, client *writeback.Client) error {
	return apartFromRejections(client.Flush(ctx))
}

// apartFromRejections leaves those for the check to judge.
func apartFromRejections(err error) error {
	if errors.Is(err, writeback.ErrRejected) {
		return nil
	}
	return err
}
