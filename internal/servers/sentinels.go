package servers

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

const sentinelCount = 3

// A SentinelGroup is a primary and its replicas under three Sentinels. Unlike a Group it can
// speak TLS, and has no proxies to cut its nodes off with.
type SentinelGroup struct {
	// URL is in the form that package dial takes, and names every Sentinel.
	URL string
	// Nodes has the first primary, and then its replicas.
	Nodes     []*Member
	Primary   *Member
	Sentinels []*Member
}

// StartSentinelGroup starts a group, and waits until it can fail over.
func StartSentinelGroup(ctx context.Context, shape Shape) (*SentinelGroup, error) {
	g := &SentinelGroup{}
	if err := g.start(ctx, shape); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *SentinelGroup) start(ctx context.Context, shape Shape) (err error) {
	if g.Nodes, err = startMembers(ctx, 1+max(shape.Replicas, 0), dataNode(shape.TLS, shape.Args...)); err != nil {
		return err
	}
	g.Primary = g.Nodes[0]
	if err := g.attachReplicas(ctx); err != nil {
		return err
	}
	config := fmt.Sprintf("sentinel monitor %[1]s 127.0.0.1 %[2]s 2\nsentinel down-after-milliseconds %[1]s %[3]s\n"+
		"sentinel failover-timeout %[1]s 5000\n", GroupName, g.Primary.Port, calmTimeout)
	g.Sentinels, err = startMembers(ctx, sentinelCount, recipe{programs: []string{"redis-sentinel", "valkey-sentinel"}, config: config, tls: shape.TLS})
	if err != nil {
		return err
	}
	g.URL = shape.TLS.url("+sentinel", url.Values{"master_name": {GroupName}}, g.Sentinels[0], g.Sentinels[1:]...)
	// By default they take seconds over each step, and stop for 30 after being kept waiting.
	err = eachRunning(g.Sentinels, func(s *Member) error {
		return s.Admin.Do(ctx, "sentinel", "debug", "info-period", 300, "publish-period", 200, "tilt-period", 100).Err()
	})
	if err != nil {
		return err
	}
	return g.settle(ctx)
}

func (g *SentinelGroup) replicas() []*Member {
	return slices.DeleteFunc(slices.Clone(g.Nodes), func(n *Member) bool { return n == g.Primary || !n.Running() })
}

func (g *SentinelGroup) attachReplicas(ctx context.Context) error {
	return eventually(ctx, "the replicas to attach", func() error {
		return eachRunning(g.replicas(), func(n *Member) error {
			return errors.Join(n.Admin.Do(ctx, "replicaof", "127.0.0.1", g.Primary.Port).Err(), n.follows(ctx, g.Primary))
		})
	})
}

// settle waits until each Sentinel knows the primary and its replicas.
func (g *SentinelGroup) settle(ctx context.Context) error {
	return eventually(ctx, "the Sentinels to agree", func() error {
		return eachRunning(g.Sentinels, func(s *Member) error {
			known := redis.NewMapStringStringSliceCmd(ctx, "sentinel", "replicas", GroupName)
			if err := s.Admin.Process(ctx, known); err != nil {
				return err
			}
			for _, n := range g.replicas() {
				if !slices.ContainsFunc(known.Val(), func(r map[string]string) bool {
					return r["port"] == n.Port && r["master-port"] == g.Primary.Port && !strings.Contains(r["flags"], "disconnected")
				}) {
					return fmt.Errorf("%s does not know the replica %s", s.Addr, n.Addr)
				}
			}
			if primary, err := g.primaryOf(ctx, s); err != nil || primary != g.Primary {
				return errors.Join(err, fmt.Errorf("%s names another primary", s.Addr))
			}
			return nil
		})
	})
}

func (g *SentinelGroup) primaryOf(ctx context.Context, sentinel *Member) (*Member, error) {
	addr, err := sentinel.Admin.Do(ctx, "sentinel", "get-master-addr-by-name", GroupName).StringSlice()
	for _, n := range g.Nodes {
		if slices.Contains(addr, n.Port) {
			return n, nil
		}
	}
	return nil, errors.Join(err, fmt.Errorf("%s names the primary %v", sentinel.Addr, addr))
}

// KillPrimary kills the primary, and has a Sentinel promote a replica without waiting to
// miss it. It returns the dead node, for Restart.
func (g *SentinelGroup) KillPrimary(ctx context.Context) (*Member, error) {
	dead := g.Primary
	i := slices.IndexFunc(g.Sentinels, (*Member).Running)
	if i < 0 {
		return nil, errors.New("no Sentinel is running")
	}
	dead.Kill()
	var heir *Member
	err := eventually(ctx, "a replica to be promoted", func() (err error) {
		if heir, err = g.primaryOf(ctx, g.Sentinels[i]); heir != dead {
			return err
		}
		// It refuses while a failover is in progress, and may give one up.
		return errors.Join(errors.New("none is yet"), g.Sentinels[i].Admin.Do(ctx, "sentinel", "failover", GroupName).Err())
	})
	if err != nil {
		return dead, err
	}
	g.Primary = heir
	return dead, g.settle(ctx)
}

// Restart starts a node other than the primary again, as a replica.
func (g *SentinelGroup) Restart(ctx context.Context, n *Member) error {
	if err := n.rerun(ctx); err != nil {
		return err
	}
	if err := g.attachReplicas(ctx); err != nil {
		return err
	}
	return g.settle(ctx)
}

// Close ends the servers and removes their files.
func (g *SentinelGroup) Close() error { return closeMembers(slices.Concat(g.Sentinels, g.Nodes)) }
