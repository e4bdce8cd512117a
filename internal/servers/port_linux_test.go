package servers_test

import (
	"net"
	"syscall"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
)

func TestAServerThatIsDownKeepsItsPort(t *testing.T) {
	server := testenv.OwnRedis(t)
	server.Kill()
	_, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Addr)
	testenv.Is(t, err, syscall.ECONNREFUSED)

	// Without SO_REUSEADDR, a port can be had by its number only if the system would hand it out.
	stranger := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(socket uintptr) {
			testenv.Must(t, syscall.SetsockoptInt(int(socket), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 0))
		})
	}}
	_, err = stranger.Listen(t.Context(), "tcp", server.Addr)
	testenv.Is(t, err, syscall.EADDRINUSE)
	testenv.Must(t, server.Start(t.Context()))
}
