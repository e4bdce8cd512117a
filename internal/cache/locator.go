package cache

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// headStart is how long a node has to answer before the next is asked too.
	headStart = 100 * time.Millisecond
	// smallBuffer is for connections that carry few bytes.
	smallBuffer = 4 << 10
)

// A locator finds the primary of one slot of a Cluster.
type locator struct {
	options redis.UniversalOptions // without the greeting, which is for that primary alone
	slot    int64

	mu     sync.Mutex
	learnt []string // the nodes in the last answer
}

// A chart is one node's view of the Cluster.
type chart struct {
	primary string
	nodes   []string
	err     error
}

// locate asks the nodes, so that one which is silent holds nothing up. The witness, which
// has named another as the primary, is asked first. The suspect, which has failed and may
// be cut off from the news, is asked last.
func (l *locator) locate(ctx context.Context, witness, suspect string) (primary string, err error) {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	nodes := l.candidates(witness, suspect)
	charts := make(chan chart, len(nodes))
	for asked, answered := 0, 0; answered < len(nodes); {
		var next <-chan time.Time
		if asked < len(nodes) {
			node := nodes[asked]
			asking.Go(func() { charts <- l.ask(ctx, node) })
			asked, next = asked+1, time.After(headStart)
		}
		select {
		case <-next:
		case c := <-charts:
			if c.err == nil {
				l.mu.Lock()
				l.learnt = c.nodes
				l.mu.Unlock()
				return c.primary, nil
			}
			// A refusal, as of the password, says more than a node that is down.
			if answered++; err == nil || !diagnose(c.err).passing {
				err = c.err
			}
		}
	}
	return "", err
}

func (l *locator) candidates(witness, suspect string) []string {
	l.mu.Lock()
	nodes := slices.Concat(l.options.Addrs, l.learnt)
	l.mu.Unlock()
	slices.Sort(nodes)
	nodes = slices.DeleteFunc(slices.Compact(nodes), func(node string) bool { return node == witness || node == suspect })
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] }) // a stale view does not come first each time
	return slices.DeleteFunc(slices.Concat([]string{witness}, nodes, []string{suspect}), func(node string) bool { return node == "" })
}

func (l *locator) ask(ctx context.Context, node string) chart {
	o := l.options.Simple()
	o.Addr, o.MinIdleConns, o.PipelinePoolSize, o.DisableIdentity = node, 0, -1, true
	o.ReadBufferSize, o.WriteBufferSize = smallBuffer, smallBuffer
	client := redis.NewClient(o)
	hangUp := sync.OnceFunc(func() { _ = client.Close() }) // which also ends a read
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()

	ranges, err := client.Do(ctx, "cluster", "slots").Slice()
	if err != nil {
		return chart{err: err}
	}
	return readChart(ranges, l.slot, node)
}

// readChart reads the reply to CLUSTER SLOTS: for each range its first slot, its last, its
// primary and its replicas. go-redis's own reader fails on a node that has no host.
func readChart(ranges []any, slot int64, from string) (c chart) {
	ownHost, _, _ := net.SplitHostPort(from) // it has just been dialled
	for _, r := range ranges {
		fields, _ := r.([]any)
		for i := 2; i < len(fields); i++ {
			node, _ := fields[i].([]any)
			if len(node) < 2 || node[0] == "?" { // it is to be known by a hostname, and has none
				continue
			}
			host, _ := node[0].(string)
			port, _ := node[1].(int64)
			addr := net.JoinHostPort(cmp.Or(host, ownHost), strconv.FormatInt(port, 10))
			c.nodes = append(c.nodes, addr)
			first, _ := fields[0].(int64)
			last, _ := fields[1].(int64)
			if i == 2 && first <= slot && slot <= last {
				c.primary = addr
			}
		}
	}
	if c.primary == "" {
		c.err = fmt.Errorf("%s knows the address of no node that serves slot %d", from, slot)
	}
	return c
}
