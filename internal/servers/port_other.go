//go:build !linux

package servers

import (
	"context"
	"net"
	"net/netip"
)

// reservePort finds a loopback port that is free now. Only Linux can hold one for another process.
func reservePort(ctx context.Context) (port int, release func(), err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return 0, nil, err
	}
	return int(netip.MustParseAddrPort(listener.Addr().String()).Port()), func() {}, listener.Close()
}
