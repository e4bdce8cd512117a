package tcpproxy

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// through returns the two ends of a connection through a proxy.
func through(t *testing.T) (p *Proxy, client, server net.Conn) {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(err)
	p, err = Start(t.Context(), listener.Addr().String())
	must(err)
	client, err = new(net.Dialer).DialContext(t.Context(), "tcp", p.Addr)
	must(err)
	server, err = listener.Accept()
	must(err)
	t.Cleanup(func() { must(errors.Join(p.Close(), listener.Close(), client.Close(), server.Close())) })
	return p, client, server
}

func send(t *testing.T, conn net.Conn) {
	if _, err := conn.Write([]byte{1}); err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, conn net.Conn, patience time.Duration, want error) {
	t.Helper()
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestAHeldRequestArrivesAfterItsSenderHasHungUp(t *testing.T) {
	p, client, server := through(t)
	p.Set(Weather{HoldRequests: true})
	send(t, client)
	_ = client.(*net.TCPConn).CloseWrite()
	expect(t, server, 50*time.Millisecond, os.ErrDeadlineExceeded)
	p.Set(Weather{})
	expect(t, server, time.Minute, nil)
	expect(t, server, time.Minute, io.EOF)
}

func TestALostReplyEndsTheConnectionAfterTheRequestArrived(t *testing.T) {
	p, client, server := through(t)
	p.Set(Weather{LoseEvery: 2})
	for _, want := range []error{nil, io.EOF} {
		send(t, client)
		expect(t, server, time.Minute, nil)
		send(t, server)
		expect(t, client, time.Minute, want)
	}
}

func TestRefusingEndsOpenConnections(t *testing.T) {
	p, client, server := through(t)
	p.Set(Weather{Refuse: true})
	expect(t, client, time.Minute, io.EOF)
	expect(t, server, time.Minute, io.EOF)
}
