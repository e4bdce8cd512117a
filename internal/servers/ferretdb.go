package servers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/cadsdb/cads/internal/servers/mongoproxy"
)

// A MongoMode is what a FerretDB presents itself as.
type MongoMode string

// The modes.
const (
	// Standalone has no transactions.
	Standalone MongoMode = "standalone"
	// ReplicaSet has the transactions that package mongoproxy emulates.
	ReplicaSet MongoMode = "replicaset"
)

// FerretDB starts a FerretDB behind a proxy, which runs in this process. The URL names
// the proxy, and a database called cads.
func FerretDB(ctx context.Context, mode MongoMode) (*Server, error) {
	program, err := find("cads-ferretdb")
	if err != nil {
		return nil, fmt.Errorf("%w (go build -C scripts/ferretdb -o DIR/cads-ferretdb, with DIR on the PATH)", err)
	}
	s, err := launch(ctx, "ferretdb", nil, func(s *Server) {
		s.argv, s.stop, s.ready = []string{program, "-port", s.Port, "-dir", s.Dir}, os.Kill, s.listens
	})
	if err != nil {
		return nil, err
	}
	if s.Proxy, err = mongoproxy.Start(ctx, s.Addr, mode == ReplicaSet); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.URL = "mongodb://" + s.Proxy.Addr() + "/cads?directConnection=true"
	return s, nil
}

func (s *Server) listens(ctx context.Context) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.Addr)
	if err != nil {
		return err
	}
	return conn.Close()
}
