package harness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
)

// maxConnections stays under the limits that MariaDB and PostgreSQL ship with.
const maxConnections = 90

// PoolSize returns how many connections to the store some threads get.
func PoolSize(threads int) int { return min(max(threads, Warmers)+4, maxConnections) }

// StartMariaDB starts a private MariaDB whose buffer pool holds any workload at its default size.
func StartMariaDB(ctx context.Context) (*servers.Server, error) {
	return servers.MariaDB(ctx, "--innodb-buffer-pool-size=2G", "--innodb-log-file-size=1G")
}

// Distance puts a proxy before a private store, which holds each reply for roundTrip. It does not sleep
// for half of that in each direction, as an idle Go process sleeps for a millisecond at least.
func Distance(ctx context.Context, store *servers.Server, roundTrip time.Duration) (link *tcpproxy.Proxy, url string, err error) {
	if link, err = tcpproxy.Start(ctx, store.Addr); err != nil {
		return nil, "", err
	}
	link.Set(tcpproxy.Weather{ReplyDelay: roundTrip})
	return link, strings.Replace(store.URL, store.Addr, link.Addr, 1), nil
}

// A RedisShape is how a private Redis keeps its data. The zero value is in one server's memory.
type RedisShape struct {
	Replicas int
	// Fsync gives the primary an append-only file, with appendfsync always.
	Fsync bool
}

// A PrivateRedis is a primary and its replicas.
type PrivateRedis struct {
	URL     string
	members []*servers.Server
}

// StartRedis returns once the replicas acknowledge writes.
func StartRedis(ctx context.Context, shape RedisShape) (*PrivateRedis, error) {
	// A replica that is cut off for lagging behind the warming would need a full sync in the timed part.
	args := []string{"--repl-diskless-sync-delay", "0", "--client-output-buffer-limit", "replica 0 0 0"}
	if shape.Fsync {
		args = append(args, "--appendonly", "yes", "--appendfsync", "always")
	}
	primary, err := servers.Redis(ctx, args...)
	if err != nil {
		return nil, err
	}
	r := &PrivateRedis{URL: primary.URL, members: []*servers.Server{primary}}
	for range shape.Replicas {
		replica, err := servers.Redis(ctx, "--replicaof", "127.0.0.1", primary.Port)
		if err != nil {
			return nil, errors.Join(err, r.Close())
		}
		r.members = append(r.members, replica)
	}
	if shape.Replicas > 0 {
		if err := awaitReplicas(ctx, primary.Addr, shape.Replicas); err != nil {
			return nil, errors.Join(fmt.Errorf("waiting for Redis's replicas: %w", err), r.Close())
		}
	}
	return r, nil
}

func awaitReplicas(ctx context.Context, primary string, n int) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	client := redis.NewUniversalClient(&redis.UniversalOptions{Addrs: []string{primary}})
	defer client.Close()
	for {
		pipe := client.Pipeline()
		pipe.Publish(ctx, "ready", "") // which is replicated, and leaves no key
		acknowledged := pipe.Do(ctx, "WAIT", n, 100)
		if _, err := pipe.Exec(ctx); err != nil || acknowledged.Val() == int64(n) {
			return err
		}
		if err := backoff.Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
}

// Close ends the servers.
func (r *PrivateRedis) Close() (err error) {
	for _, member := range r.members {
		err = errors.Join(err, member.Close())
	}
	return err
}
