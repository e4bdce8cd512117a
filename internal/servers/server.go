// Package servers starts private Redis, MariaDB, PostgreSQL and FerretDB servers for tests
// and benchmarks: on free loopback ports, in temporary folders, as root or not.
//
// Its invariant: it signals only processes that it started, and they do not outlive it.
package servers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"time"

	"github.com/cadsdb/cads/internal/servers/mongoproxy"
)

// ErrNotInstalled says that a server's program was not found.
var ErrNotInstalled = errors.New("not installed")

const startTimeout = time.Minute

// A Server is a running server.
type Server struct {
	// URL is in the form that package dial takes.
	URL string
	// Addr is host:port.
	Addr string
	// Port is the port alone.
	Port string
	// Dir holds the server's files and its log.
	Dir string
	// Proxy is what the URL of a FerretDB leads to. Other servers have none.
	Proxy *mongoproxy.Proxy

	account account
	argv    []string
	ready   func(ctx context.Context) error
	stop    os.Signal

	process  *os.Process
	exited   chan struct{}
	releases []func() // of its ports
}

// find looks for a program on the path and where packages put servers.
func find(names ...string) (string, error) {
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
		for _, dir := range []string{"/usr/sbin", "/usr/libexec", "/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin"} {
			if paths, _ := filepath.Glob(filepath.Join(dir, name)); len(paths) > 0 {
				return paths[len(paths)-1], nil
			}
		}
	}
	return "", fmt.Errorf("%s is %w", names[0], ErrNotInstalled)
}

// launch makes a folder, lets prepare fill it, and starts the server that configure
// describes. Outside Linux another process can take a free port first, so it tries a few.
func launch(ctx context.Context, name string, prepare func(*Server) error, configure func(*Server)) (_ *Server, err error) {
	s := &Server{}
	if s.Dir, err = os.MkdirTemp("", "cads-"+name+"-"); err != nil {
		return nil, err
	}
	if prepare != nil {
		err = prepare(s)
	}
	for attempt := 1; err == nil; attempt++ {
		if s.Port, err = s.pickPort(ctx); err != nil {
			break
		}
		s.Addr = net.JoinHostPort("127.0.0.1", s.Port)
		configure(s)
		if err = s.Start(ctx); err == nil {
			return s, nil
		} else if attempt < 3 && ctx.Err() == nil {
			err = nil
		}
	}
	return nil, errors.Join(fmt.Errorf("starting %s: %w", name, err), s.discard())
}

// pickPort returns a free port, which is the server's until Close where the system can hold it.
func (s *Server) pickPort(ctx context.Context) (string, error) {
	port, release, err := reservePort(ctx)
	if err != nil {
		return "", err
	}
	s.releases = append(s.releases, release)
	return strconv.Itoa(port), nil
}

// discard gives up the server's ports and files.
func (s *Server) discard() error {
	for _, release := range s.releases {
		release()
	}
	s.releases = nil
	return os.RemoveAll(s.Dir)
}

func (s *Server) command(ctx context.Context, argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.SysProcAttr = s.Dir, s.account.attributes()
	return cmd
}

func (s *Server) setUp(ctx context.Context, argv ...string) error {
	if output, err := s.command(ctx, argv...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", argv[0], err, output)
	}
	return nil
}

// Start runs the server again after Kill, on the same port and files.
func (s *Server) Start(ctx context.Context) error {
	logPath := filepath.Join(s.Dir, "log")
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.command(context.WithoutCancel(ctx), s.argv...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // it is expected to end by a signal
		close(exited)
	}()

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if err = s.ready(ctx); err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-exited:
		case <-ctx.Done():
		}
		s.Kill()
		text, _ := os.ReadFile(logPath) // the log only adds to the message
		return fmt.Errorf("%w\n%s", err, text)
	}
}

// Kill ends the server as a crash would, and waits for it.
func (s *Server) Kill() {
	_ = s.process.Signal(s.stop) // it may have ended already
	<-s.exited
}

// Close ends the server and removes its files.
func (s *Server) Close() (err error) {
	if s.Proxy != nil {
		err = s.Proxy.Close()
	}
	s.Kill()
	return errors.Join(err, s.discard())
}
