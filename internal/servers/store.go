package servers

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// A StoreKind names an SQL store that can be started privately. It is a flag's value.
type StoreKind string

// The kinds.
const (
	MariaDBStore    StoreKind = "mariadb"
	PostgreSQLStore StoreKind = "postgres"
	SQLiteStore     StoreKind = "sqlite"
)

// Set reads a kind's name.
func (k *StoreKind) Set(name string) error {
	switch strings.ToLower(name) {
	case "mariadb", "mysql":
		*k = MariaDBStore
	case "postgres", "postgresql":
		*k = PostgreSQLStore
	case "sqlite":
		*k = SQLiteStore
	default:
		return errors.New("the kinds are mariadb, postgres and sqlite")
	}
	return nil
}

func (k *StoreKind) String() string { return string(*k) }

// Type is the flag's placeholder in the help text.
func (*StoreKind) Type() string { return "kind" }

// A Store is a private SQL store.
type Store struct {
	URL string
	// Server is nil for SQLite.
	Server *Server
	// Dir is removed with the store, and others may keep files in it.
	Dir string
}

// StartStore starts a store of a kind.
func StartStore(ctx context.Context, kind StoreKind) (*Store, error) {
	dir, err := os.MkdirTemp("", "cads-run-")
	if err != nil {
		return nil, err
	}
	s := &Store{Dir: dir, URL: "sqlite:" + filepath.Join(dir, "store.db")}
	switch kind {
	case MariaDBStore:
		s.Server, err = MariaDB(ctx)
	case PostgreSQLStore:
		s.Server, err = PostgreSQL(ctx)
	}
	if s.Server != nil {
		s.URL = s.Server.URL
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Via returns the URL that reaches the store's server through a proxy.
func (s *Store) Via(addr string) string { return strings.Replace(s.URL, s.Server.Addr, addr, 1) }

// Close ends the store and removes its files.
func (s *Store) Close() (err error) {
	if s.Server != nil {
		err = s.Server.Close()
	}
	return errors.Join(err, os.RemoveAll(s.Dir))
}
