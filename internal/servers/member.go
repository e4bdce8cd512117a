package servers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/dial"
)

// A Member is one process of a deployment of Redis.
type Member struct {
	*Server
	// Admin is a plain client of this process alone.
	Admin *redis.Client
	// ID is its name in a Cluster.
	ID string

	busPort    string
	stood      time.Time // when it last stood in an election
	challenged bool      // a replica has stood against it in an election
}

// A recipe says how to start a Member.
type recipe struct {
	programs []string
	config   string
	args     []string
	tls      *Certificates
	cluster  bool
}

func dataNode(tls *Certificates, args ...string) recipe {
	// A diskless sync waits for more replicas, and then for the first acknowledgement.
	defaults := []string{"--save", "", "--appendonly", "no", "--repl-diskless-sync", "no"}
	return recipe{programs: []string{"redis-server", "valkey-server"}, args: append(defaults, args...), tls: tls}
}

// TLSRedis starts a Redis that speaks only TLS, and asks clients for a certificate.
func TLSRedis(ctx context.Context, tls *Certificates, args ...string) (*Member, error) {
	return dataNode(tls, args...).start(ctx)
}

func (r recipe) start(ctx context.Context) (*Member, error) {
	program, err := find(r.programs...)
	if err != nil {
		return nil, err
	}
	m := &Member{}
	prepare := func(s *Server) error {
		return os.WriteFile(filepath.Join(s.Dir, "redis.conf"), []byte(r.config), 0o600)
	}
	_, err = launch(ctx, "redis", prepare, func(s *Server) {
		m.Server = s
		s.URL, s.stop, s.ready = r.tls.url("", url.Values{}, m), os.Kill, m.answersAsItself
		s.argv = slices.Concat([]string{program, filepath.Join(s.Dir, "redis.conf"), "--bind", "127.0.0.1", "--dir", s.Dir}, r.tls.listenArgs(s.Port), r.args)
		if r.cluster {
			m.busPort, _ = s.pickPort(ctx) // with no port the server does not start, and says why
			s.argv = append(s.argv, "--cluster-enabled", "yes", "--cluster-port", m.busPort)
		}
	})
	if err != nil {
		return nil, err
	}
	if m.Admin, err = m.connect(); err != nil {
		return nil, errors.Join(err, m.Server.Close())
	}
	return m, nil
}

func (m *Member) connect() (*redis.Client, error) {
	o, err := dial.Redis(m.URL)
	if err != nil {
		return nil, err
	}
	o.DialerRetries, o.ContextTimeoutEnabled, o.ReadTimeout, o.Protocol = 1, true, 20*time.Second, 2
	return redis.NewClient(o.Simple()), nil
}

// answersAsItself tells this process from another that took the same free port first.
func (m *Member) answersAsItself(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	probe, err := new(net.Dialer).DialContext(ctx, "tcp", m.Addr) // go-redis would log each refusal
	if err != nil {
		return err
	}
	defer probe.Close()
	client, err := m.connect()
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }() // it fails only on broken connections
	info := client.InfoMap(ctx, "server")
	if pid := info.Item("Server", "process_id"); info.Err() == nil && pid != fmt.Sprint(m.process.Pid) {
		return fmt.Errorf("process %s has the port", pid)
	}
	return errors.Join(info.Err(), client.Ping(ctx).Err())
}

// Running reports whether the process is there.
func (m *Member) Running() bool {
	select {
	case <-m.exited:
		return false
	default:
		return true
	}
}

// Close ends the process and removes its files.
func (m *Member) Close() error { return errors.Join(m.Admin.Close(), m.Server.Close()) }

// rerun kills the process if it is there, and starts it again.
func (m *Member) rerun(ctx context.Context) error {
	m.Kill()
	return m.Revive(ctx)
}

func (m *Member) replication(ctx context.Context) (map[string]string, error) {
	sections, err := m.Admin.InfoMap(ctx, "replication").Result()
	return sections["Replication"], err
}

// follows returns nil if m is a replica of the primary, with its link up.
func (m *Member) follows(ctx context.Context, primary *Member) error {
	info, err := m.replication(ctx)
	if err == nil && (info["master_port"] != primary.Port || info["master_link_status"] != "up") {
		return fmt.Errorf("%s does not yet follow %s", m.Addr, primary.Addr)
	}
	return err
}

// startMembers starts n members side by side. It returns those that started, even with an error.
func startMembers(ctx context.Context, n int, r recipe) ([]*Member, error) {
	members, errs := make([]*Member, n), make([]error, n)
	var starting sync.WaitGroup
	for i := range n {
		starting.Go(func() { members[i], errs[i] = r.start(ctx) })
	}
	starting.Wait()
	return slices.DeleteFunc(members, func(m *Member) bool { return m == nil }), errors.Join(errs...)
}

// eachRunning calls fn for the members that are running, and joins its errors.
func eachRunning(members []*Member, fn func(*Member) error) (err error) {
	for _, m := range members {
		if m.Running() {
			err = errors.Join(err, fn(m))
		}
	}
	return err
}

func closeMembers(members []*Member) (err error) {
	for _, m := range members {
		err = errors.Join(err, m.Close())
	}
	return err
}
