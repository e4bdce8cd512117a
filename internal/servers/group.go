package servers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/servers/tcpproxy"
)

// GroupName is the name under which a Group's Sentinel knows it.
const GroupName = "cads"

// A Group is a Redis primary and its replicas under a Sentinel, which fails over only when
// told to. So a busy machine causes no failover that nobody planned.
type Group struct {
	Nodes    []*Node
	Primary  *Node
	Sentinel *Server

	sentinel *redis.SentinelClient
}

// A Node is one Redis of a Group.
type Node struct {
	*Server
	// Front is the address by which Sentinel and the replicas know it. Holding it cuts the
	// node off from them, and not from clients that go to Addr.
	Front *tcpproxy.Proxy
	// Admin is a direct connection.
	Admin *redis.Client
}

// StartGroup starts a group whose nodes all take the arguments.
func StartGroup(ctx context.Context, replicas int, args ...string) (*Group, error) {
	g := &Group{}
	if err := g.start(ctx, replicas, args); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Group) start(ctx context.Context, replicas int, args []string) (err error) {
	for range 1 + replicas {
		n := &Node{}
		if n.Server, err = Redis(ctx, append([]string{"--repl-diskless-sync", "no"}, args...)...); err != nil {
			return err
		}
		if n.Front, err = tcpproxy.Start(ctx, n.Addr); err != nil {
			return errors.Join(err, n.Close())
		}
		n.Admin = redis.NewClient(&redis.Options{Addr: n.Addr, ContextTimeoutEnabled: true})
		g.Nodes = append(g.Nodes, n)
		g.Primary = g.Nodes[0]
		if err := g.Restart(ctx, n); err != nil {
			return err
		}
	}
	config := fmt.Sprintf("sentinel monitor %[1]s 127.0.0.1 %[2]s 1\nsentinel down-after-milliseconds %[1]s 3600000\n"+
		"sentinel failover-timeout %[1]s 10000\n", GroupName, g.Primary.frontPort())
	if g.Sentinel, err = redisLike(ctx, []string{"redis-sentinel", "valkey-sentinel"}, []byte(config), nil); err != nil {
		return err
	}
	g.sentinel = redis.NewSentinelClient(&redis.Options{Addr: g.Sentinel.Addr, ContextTimeoutEnabled: true})
	// By default it looks every 10 seconds, and does nothing for 30 after it was kept waiting.
	if err := g.sentinel.Process(ctx, redis.NewStatusCmd(ctx, "sentinel", "debug", "info-period", 400, "tilt-period", 100)); err != nil {
		return fmt.Errorf("hurrying Sentinel, which takes version 7.0 or later: %w", err)
	}
	return g.Settle(ctx)
}

func (n *Node) frontPort() string {
	_, port, _ := net.SplitHostPort(n.Front.Addr) // a listener's address is well formed
	return port
}

// Replicas returns the nodes other than the primary.
func (g *Group) Replicas() []*Node {
	return slices.DeleteFunc(slices.Clone(g.Nodes), func(n *Node) bool { return n == g.Primary })
}

// Restart kills a node if it runs, and starts it in the role that it now has in the group.
// From its own configuration, a deposed primary would come back as a primary.
func (g *Group) Restart(ctx context.Context, n *Node) error {
	n.Kill()
	n.Front.Set(tcpproxy.Weather{Refuse: true})
	defer n.Front.Set(tcpproxy.Weather{})
	config := "replica-announce-ip 127.0.0.1\nreplica-announce-port " + n.frontPort() + "\n"
	if n != g.Primary {
		config += "replicaof 127.0.0.1 " + g.Primary.frontPort() + "\n"
	}
	if err := os.WriteFile(filepath.Join(n.Dir, "redis.conf"), []byte(config), 0o600); err != nil {
		return err
	}
	return n.Revive(ctx)
}

// Info returns the fields of INFO.
func (n *Node) Info(ctx context.Context) (map[string]string, error) {
	text, err := n.Admin.Info(ctx).Result()
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields, err
}

// Settle waits until the group can take another fault: every replica has what the primary
// had at the call, every append-only file is whole, and Sentinel knows the roles.
func (g *Group) Settle(ctx context.Context) error {
	return eventually(ctx, "the replicas to catch up", func() error {
		conn := g.Primary.Admin.Conn()
		defer func() { _ = conn.Close() }() // which only returns it to the pool
		if err := conn.Incr(ctx, "barrier").Err(); err != nil {
			return err
		}
		if n, err := conn.Wait(ctx, len(g.Nodes)-1, 200*time.Millisecond).Result(); err != nil || int(n) < len(g.Nodes)-1 {
			return errors.Join(err, fmt.Errorf("%d have", n))
		}
		for _, n := range g.Nodes {
			if info, err := n.Info(ctx); err != nil || info["aof_rewrite_in_progress"] != "0" || info["aof_rewrite_scheduled"] != "0" {
				return errors.Join(err, errors.New("an append-only file is being rewritten"))
			}
		}
		if err := g.sentinelAgrees(ctx); err != nil {
			return err
		}
		return g.sentinelSees(ctx, func(_ *Node, r map[string]string) bool {
			return r["flags"] == "slave" && r["master-port"] == g.Primary.frontPort()
		})
	})
}

func (g *Group) sentinelAgrees(ctx context.Context) error {
	primary, err := g.sentinel.Master(ctx, GroupName).Result()
	if err == nil && (primary["port"] != g.Primary.frontPort() || strings.Contains(primary["flags"], "failover")) {
		return fmt.Errorf("the primary that Sentinel has is on port %s, as %s", primary["port"], primary["flags"])
	}
	return err
}

func (g *Group) sentinelSees(ctx context.Context, ok func(*Node, map[string]string) bool) error {
	known, err := g.sentinel.Replicas(ctx, GroupName).Result()
	if err != nil {
		return err
	}
	for _, n := range g.Replicas() {
		if !slices.ContainsFunc(known, func(r map[string]string) bool { return r["port"] == n.frontPort() && ok(n, r) }) {
			return fmt.Errorf("the replica on port %s is not yet known to Sentinel as it is", n.frontPort())
		}
	}
	return nil
}

// Failover has Sentinel promote the replica that is furthest ahead. The caller has cut the
// primary off, and restarts it afterwards.
func (g *Group) Failover(ctx context.Context) error {
	var heir *Node
	furthest := int64(-1)
	for _, n := range g.Replicas() {
		info, err := n.Info(ctx)
		if err != nil {
			return err
		}
		if offset, _ := strconv.ParseInt(info["slave_repl_offset"], 10, 64); offset > furthest {
			heir, furthest = n, offset
		}
	}
	// Sentinel would choose by offsets that it read before the primary was cut off.
	priority := map[bool]string{true: "100", false: "0"}
	for _, n := range g.Replicas() {
		if err := n.Admin.ConfigSet(ctx, "replica-priority", priority[n == heir]).Err(); err != nil {
			return err
		}
	}
	err := eventually(ctx, "Sentinel to promote a replica", func() error {
		if addr := g.sentinel.GetMasterAddrByName(ctx, GroupName).Val(); len(addr) == 2 && addr[1] == heir.frontPort() {
			return nil
		}
		if err := g.sentinelSees(ctx, func(n *Node, r map[string]string) bool { return r["slave-priority"] == priority[n == heir] }); err != nil {
			return err
		}
		// It refuses while one is in progress, and may give one up.
		return errors.Join(errors.New("it has not finished"), g.sentinel.Failover(ctx, GroupName).Err())
	})
	if err == nil {
		g.Primary = heir
	}
	return err
}

// eventually repeats a step until it works, for a bounded time.
func eventually(ctx context.Context, what string, step func() error) error {
	for giveUp := time.Now().Add(startTimeout); ; {
		err := step()
		if err == nil {
			return nil
		}
		if time.Now().After(giveUp) {
			return fmt.Errorf("waited %v for %s; is the machine overloaded? %w", startTimeout, what, err)
		}
		if err := backoff.Sleep(ctx, 30*time.Millisecond); err != nil {
			return err
		}
	}
}

// Close ends the servers and removes their files.
func (g *Group) Close() error {
	var errs []error
	if g.Sentinel != nil {
		errs = append(errs, g.sentinel.Close(), g.Sentinel.Close())
	}
	for _, n := range g.Nodes {
		errs = append(errs, n.Admin.Close(), n.Front.Close(), n.Close())
	}
	return errors.Join(errs...)
}
