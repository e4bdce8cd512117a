// Package harness runs a workload under one policy and measures it.
//
// Its invariant: a run counts as done only when the store has every write, and has
// been checked against what was acknowledged.
package harness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
)

// A Policy is a way to put a cache, or none, in front of the store.
type Policy string

// The baselines. The other policies are those of package writeback, by their names.
const (
	Direct     Policy = "direct"
	CacheAside Policy = "cache-aside"
)

var cadsPolicies = []writeback.Policy{writeback.WriteAround, writeback.WriteThrough, writeback.WriteBack}

// ParsePolicies reads policies' names.
func ParsePolicies(names []string) ([]Policy, error) {
	known := []Policy{Direct, CacheAside}
	for _, p := range cadsPolicies {
		known = append(known, Policy(p.String()))
	}
	policies := make([]Policy, len(names))
	for i, name := range names {
		if policies[i] = Policy(strings.ToLower(strings.TrimSpace(name))); !slices.Contains(known, policies[i]) {
			return nil, fmt.Errorf("unknown policy %q; the policies are %q", name, known)
		}
	}
	if len(policies) == 0 {
		return nil, fmt.Errorf("no policy is named; the policies are %q", known)
	}
	return policies, nil
}

// A Design is how the policies of CADS buffer a table's writes. It is a flag's value.
type Design string

// The designs.
const (
	Queue     Design = "queue"
	PerRecord Design = "per-record"
)

// Set reads a design's name.
func (d *Design) Set(name string) error {
	design := Design(strings.ToLower(strings.TrimSpace(name)))
	if design != Queue && design != PerRecord {
		return fmt.Errorf("the designs are %s and %s", Queue, PerRecord)
	}
	*d = design
	return nil
}

func (d *Design) String() string { return string(*d) }

// Type is the flag's placeholder in the help text.
func (*Design) Type() string { return "name" }

// Servers are what every policy of a run shares.
type Servers struct {
	DB    *dial.Database
	Redis *redis.UniversalOptions
	// Mongo is set if DB is MongoDB.
	Mongo MongoServer
	// Logger is the clients', or nil for the default.
	Logger *slog.Logger
}

// A System is what one policy's trial runs against.
type System struct {
	DB *dial.Database
	// Table is the name for the workload's table, which is dropped afterwards.
	Table string
	// Collection is that table on MongoDB, and nil in SQL.
	Collection *Collection
	// Client is set under the policies of CADS, and Aside under cache-aside.
	Client *writeback.Client
	Aside  *Aside

	options    []writeback.TableOption
	scratch    *dial.Scratch
	extra      []string
	statements []*sql.Stmt
}

// With lends out a system with tables and a namespace of its own, and then removes them.
func With(ctx context.Context, servers Servers, policy Policy, load Load, use func(*System) error) (err error) {
	system, err := open(ctx, servers, policy, load)
	defer func() { err = errors.Join(err, system.close(ctx)) }()
	if err != nil {
		return err
	}
	return use(system)
}

func open(ctx context.Context, servers Servers, policy Policy, load Load) (s *System, err error) {
	scratch := dial.NewScratch("bench", servers.Redis)
	s = &System{DB: servers.DB, Table: scratch.Name, options: load.Reading.Push.Options(), scratch: scratch}
	if load.Design == PerRecord {
		s.options = append(s.options, writeback.PerRecord())
	}
	if db := servers.DB.Mongo; db != nil {
		s.Collection = &Collection{Collection: db.Collection(s.Table), server: servers.Mongo}
	}
	if policy == CacheAside {
		s.Aside = newAside(servers.Redis, scratch.Prefix())
	}
	for _, p := range cadsPolicies {
		if p.String() == string(policy) {
			s.Client, err = writeback.Open(ctx, writeback.Config{
				Redis: servers.Redis, Store: servers.DB.Store, Namespace: scratch.Name, Policy: p,
				Shards: load.Shards, BGT: bgt.Config{Workers: load.Workers, Disabled: load.NoBGT},
				Durability: load.Durability, Backlog: load.Backlog, Logger: servers.Logger,
				LocalCache: load.Reading.LocalCache, ReplicaReads: load.Reading.replicaReads(),
			})
		}
	}
	if s.Client != nil {
		s.Client = s.Client.With(load.Reading.Reads)
	}
	return s, err
}

// ExtraTable returns the name for a further SQL table, which is dropped afterwards too.
func (s *System) ExtraTable(suffix string) string {
	name := s.Table + "_" + suffix
	s.extra = append(s.extra, name)
	return name
}

// NewTable declares a table to the system's client, with the run's options and any others.
func NewTable[K comparable, R any](ctx context.Context, s *System, name string, options ...writeback.TableOption) (*writeback.Table[K, R], error) {
	return writeback.NewTable[K, R](ctx, s.Client, name, slices.Concat(s.options, options)...)
}

func (s *System) close(ctx context.Context) error {
	var errs []error
	for _, statement := range s.statements {
		errs = append(errs, statement.Close())
	}
	if s.Client != nil {
		errs = append(errs, s.Client.Close(ctx))
	}
	if s.Aside != nil {
		errs = append(errs, s.Aside.close())
	}
	for _, table := range s.extra {
		errs = append(errs, s.drop(ctx, table))
	}
	return errors.Join(append(errs, s.scratch.Remove(ctx, s.DB))...)
}
