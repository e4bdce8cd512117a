package scale

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/servers"
)

// idleSpan covers several ticks of Redis's timer, and one round of gossip.
const idleSpan = time.Second

// A Use is some of a Redis's work, by its own account.
type Use struct {
	// CPU is user and system time, in microseconds.
	CPU float64 `json:"cpu_us"`
	// Bytes are those to and from clients.
	Bytes float64 `json:"bytes"`
	// Commands includes those that scripts call.
	Commands float64 `json:"commands"`
}

func (u Use) plus(v Use, times float64) Use {
	return Use{u.CPU + times*v.CPU, u.Bytes + times*v.Bytes, u.Commands + times*v.Commands}
}

// A meter reads the use of some nodes, less what they use with no client.
type meter struct {
	nodes []*servers.Member
	idle  []Use // in a second
}

func newMeter(ctx context.Context, nodes []*servers.Member) (*meter, error) {
	m, began := &meter{nodes, make([]Use, len(nodes))}, time.Now()
	uses, err := m.during(ctx, func() error { return backoff.Sleep(ctx, idleSpan) })
	for i, use := range uses {
		m.idle[i] = Use{CPU: use.CPU / time.Since(began).Seconds()} // gossip counts as neither bytes nor commands
	}
	return m, err
}

// during returns what each node used while work ran.
func (m *meter) during(ctx context.Context, work func() error) ([]Use, error) {
	uses, began := make([]Use, len(m.nodes)), time.Now()
	for i, n := range m.nodes {
		before, asking, err := read(ctx, n)
		if err != nil {
			return nil, err
		}
		uses[i] = uses[i].plus(before, -1).plus(asking, -1)
	}
	if err := work(); err != nil {
		return nil, err
	}
	elapsed := time.Since(began)
	for i, n := range m.nodes {
		after, _, err := read(ctx, n)
		if err != nil {
			return nil, err
		}
		uses[i] = uses[i].plus(after, 1).plus(m.idle[i], -elapsed.Seconds())
	}
	return uses, nil
}

// read returns a node's use since it started, and what answering adds to that.
func read(ctx context.Context, n *servers.Member) (total, asking Use, err error) {
	text, err := n.Admin.Info(ctx, "cpu", "stats").Result()
	if err != nil {
		return total, asking, err
	}
	for field, unit := range map[string]Use{
		"used_cpu_sys": {CPU: 1e6}, "used_cpu_user": {CPU: 1e6},
		"total_net_input_bytes": {Bytes: 1}, "total_net_output_bytes": {Bytes: 1}, "total_commands_processed": {Commands: 1},
	} {
		_, rest, _ := strings.Cut(text, "\n"+field+":")
		digits, _, _ := strings.Cut(rest, "\r")
		value, err := strconv.ParseFloat(digits, 64)
		if err != nil {
			return total, asking, fmt.Errorf("reading %s in Redis's INFO: %w", field, err)
		}
		total = total.plus(unit, value)
	}
	return total, Use{Bytes: float64(len(text)), Commands: 1}, nil
}
