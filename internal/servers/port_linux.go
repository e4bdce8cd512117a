package servers

import (
	"context"
	"errors"
	"fmt"
	"syscall"
)

// reservePort binds a free loopback port and does not listen on it. Linux then gives it to nobody
// who asks for a free one, and lets a server that sets SO_REUSEADDR listen there. So it stays the
// server's while that starts, and while it is down.
func reservePort(context.Context) (port int, release func(), err error) {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, nil, fmt.Errorf("reserving a port: %w", err)
	}
	release = func() { _ = syscall.Close(socket) } // it has carried nothing
	bindErr := syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}})
	reuseErr := syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	name, err := syscall.Getsockname(socket)
	bound, ok := name.(*syscall.SockaddrInet4)
	if err = errors.Join(bindErr, reuseErr, err); err != nil || !ok {
		release()
		return 0, nil, fmt.Errorf("reserving a port: %w", err)
	}
	return bound.Port, release, nil
}
