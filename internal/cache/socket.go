package cache

import (
	"context"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

// A dialHook marks each failure to connect, whether of TCP, of TLS or of the Sentinels, and makes
// each plain connection a socket.
type dialHook struct{}

func (dialHook) DialHook(next redis.DialHook) redis.DialHook {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := next(ctx, network, addr)
		if err != nil {
			return nil, unsentError{err}
		} else if tcp, plain := conn.(*net.TCPConn); plain {
			return &socket{TCPConn: tcp}, nil
		}
		return conn, nil
	}
}

func (dialHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (dialHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

// justNow is how long a reply shows that its connection is open.
const justNow = time.Millisecond

// A socket spares a busy connection the system call by which go-redis looks, before each request,
// whether Redis has hung up. One that is idle still gets it, so that a request which is sent after
// a restart is not taken for one that may have run.
type socket struct {
	*net.TCPConn
	heard atomic.Int64 // an Instant
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.TCPConn.Read(p)
	s.heard.Store(int64(Now()))
	return n, err
}

func (s *socket) SyscallConn() (syscall.RawConn, error) {
	raw, err := s.TCPConn.SyscallConn()
	if err == nil && Now().Sub(Instant(s.heard.Load())) < justNow {
		return unprobed{raw}, nil
	}
	return raw, err
}

type unprobed struct{ syscall.RawConn }

func (unprobed) Read(func(uintptr) bool) error { return nil }
