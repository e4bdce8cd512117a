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

// Servers are what every policy of a run shares.
type Servers struct {
	DB    *dial.Database
	Redis *redis.UniversalOptions
}

// A System is what one policy's trial runs against.
type System struct {
	DB *dial.Database
	// Table is the name for the workload's table, which is dropped afterwards.
	Table string
	// Client is set under the policies of CADS, and Aside under cache-aside.
	Client *writeback.Client
	Aside  *Aside

	scratch    *dial.Scratch
	statements []*sql.Stmt
}

func open(ctx context.Context, servers Servers, policy Policy, workers int) (s *System, err error) {
	scratch := dial.NewScratch("bench", servers.Redis)
	s = &System{DB: servers.DB, Table: scratch.Name, scratch: scratch}
	if policy == CacheAside {
		s.Aside = newAside(servers.Redis, scratch.Prefix())
	}
	for _, p := range cadsPolicies {
		if p.String() == string(policy) {
			s.Client, err = writeback.Open(ctx, writeback.Config{
				Redis: servers.Redis, Store: servers.DB.Store, Namespace: scratch.Name, Policy: p, BGT: bgt.Config{Workers: workers},
			})
		}
	}
	return s, err
}

// Prepare prepares a statement, written with ? for placeholders, for as long as the
// system lasts.
func (s *System) Prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	statement, err := s.DB.PrepareContext(ctx, s.DB.Bind(query))
	if err == nil {
		s.statements = append(s.statements, statement)
	}
	return statement, err
}

// Fill inserts n rows of some columns into the table, many to a statement.
func (s *System) Fill(ctx context.Context, n int64, columns int, appendRow func(args []any, i int64) []any) error {
	const batch = 200
	tuple := "(?" + strings.Repeat(", ?", columns-1) + ")"
	queries := map[int64]string{}
	for from := int64(0); from < n; from += batch {
		rows := min(batch, n-from)
		if queries[rows] == "" {
			queries[rows] = s.DB.Bind("INSERT INTO " + s.Table + " VALUES " + tuple + strings.Repeat(", "+tuple, int(rows)-1))
		}
		var args []any
		for i := range rows {
			args = appendRow(args, from+i)
		}
		if _, err := s.DB.ExecContext(ctx, queries[rows], args...); err != nil {
			return fmt.Errorf("loading the table: %w", err)
		}
	}
	return nil
}

// Scan reads the whole table straight from the store.
func (s *System) Scan(ctx context.Context, dest []any, each func() error) error {
	rows, err := s.DB.QueryContext(ctx, "SELECT * FROM "+s.Table)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		if err := each(); err != nil {
			return err
		}
	}
	return rows.Err()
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
	return errors.Join(append(errs, s.scratch.Remove(ctx, s.DB))...)
}
