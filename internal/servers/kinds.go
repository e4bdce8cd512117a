package servers

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/cadsdb/cads/internal/dial"
)

// Redis starts a Redis with no persistence. More arguments override that.
func Redis(ctx context.Context, args ...string) (*Server, error) {
	return redisLike(ctx, []string{"redis-server", "valkey-server"}, nil, append([]string{"--save", "", "--appendonly", "no"}, args...))
}

// Sentinel starts a Sentinel that watches a primary under a name, and fails over quickly.
func Sentinel(ctx context.Context, name string, primary *Server) (*Server, error) {
	config := fmt.Sprintf("sentinel monitor %[1]s 127.0.0.1 %[2]s 1\nsentinel down-after-milliseconds %[1]s 500\n"+
		"sentinel failover-timeout %[1]s 2000\n", name, primary.Port)
	return redisLike(ctx, []string{"redis-sentinel", "valkey-sentinel"}, []byte(config), nil)
}

func redisLike(ctx context.Context, programs []string, config []byte, args []string) (*Server, error) {
	program, err := find(programs...)
	if err != nil {
		return nil, err
	}
	prepare := func(s *Server) error { return os.WriteFile(filepath.Join(s.Dir, "redis.conf"), config, 0o600) }
	return launch(ctx, "redis", prepare, func(s *Server) {
		s.URL, s.stop = "redis://"+s.Addr, os.Kill
		s.argv = append([]string{program, filepath.Join(s.Dir, "redis.conf"), "--bind", "127.0.0.1", "--port", s.Port, "--dir", s.Dir}, args...)
		s.ready = func(ctx context.Context) error { return ping(ctx, s.Addr) }
	})
}

func ping(ctx context.Context, addr string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if _, err := conn.Write([]byte("PING\r\n")); err != nil {
		return err
	}
	reply := make([]byte, 128)
	n, err := conn.Read(reply)
	if err == nil && strings.HasPrefix(string(reply), "-LOADING") {
		return fmt.Errorf("not ready: %s", reply[:n])
	}
	return err
}

// MariaDB starts a MariaDB with a database named cads, and its default fsync on commit.
func MariaDB(ctx context.Context, args ...string) (*Server, error) {
	program, err := find("mariadbd")
	if err != nil {
		return nil, err
	}
	install, err := find("mariadb-install-db")
	if err != nil {
		return nil, err
	}
	var common []string
	prepare := func(s *Server) error {
		common = []string{"--no-defaults", "--datadir=" + filepath.Join(s.Dir, "data"), "--tmpdir=" + s.Dir}
		if os.Geteuid() == 0 {
			common = append(common, "--user=root")
		}
		err := s.setUp(ctx, append(append([]string{install}, common...), "--auth-root-authentication-method=normal", "--skip-test-db")...)
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(s.Dir, "init.sql"), []byte("CREATE DATABASE IF NOT EXISTS cads;\n"), 0o600)
	}
	return launch(ctx, "mariadb", prepare, func(s *Server) {
		s.URL, s.stop, s.ready = "mysql://root@"+s.Addr+"/cads", os.Kill, s.answers
		s.argv = append(append([]string{program}, common...), "--bind-address=127.0.0.1", "--port="+s.Port, "--socket=socket",
			"--init-file="+filepath.Join(s.Dir, "init.sql"), "--character-set-server=utf8mb4", "--max-connections=1000")
		s.argv = append(s.argv, args...)
	})
}

// PostgreSQL starts a PostgreSQL with its default fsync on commit. It refuses to run as
// root, so root runs it as nobody.
func PostgreSQL(ctx context.Context, args ...string) (*Server, error) {
	program, err := find("postgres")
	if err != nil {
		return nil, err
	}
	prepare := func(s *Server) (err error) {
		if s.account, err = unprivileged(s.Dir); err != nil {
			return err
		}
		return s.setUp(ctx, filepath.Join(filepath.Dir(program), "initdb"), "--pgdata=data", "--username=postgres", "--auth=trust",
			"--encoding=UTF8", "--locale=C", "--no-sync")
	}
	return launch(ctx, "postgres", prepare, func(s *Server) {
		// SIGQUIT is its immediate shutdown, which takes its children with it.
		s.URL, s.stop, s.ready = "postgres://postgres@"+s.Addr+"/postgres?sslmode=disable", syscall.SIGQUIT, s.answers
		s.argv = append([]string{program, "-D", "data", "-h", "127.0.0.1", "-p", s.Port, "-k", "", "-c", "max_connections=400"}, args...)
	})
}

func (s *Server) answers(ctx context.Context) error {
	db, err := dial.Store(ctx, s.URL, 1)
	if err != nil {
		return err
	}
	return db.Close()
}
