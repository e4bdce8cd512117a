package writeback

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cadsdb/cads/internal/dml"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

const (
	maxNameBytes  = 128
	maxStatements = 2000
)

func checkName(of, name string) error {
	if name == "" || len(name) > maxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fault.Invalidf("a %s's name is 1 to %d bytes of UTF-8, with no control characters", of, maxNameBytes)
	}
	return nil
}

// A Statement is SQL that a table's calls cannot express, with arguments of type A. It is
// buffered as they are, and reaches the store once, in its place among them. It is safe for
// concurrent use.
type Statement[A any] struct {
	client    *Client
	declared  schema.Statement
	arguments *dml.Arguments[A]
	maxBytes  int
	local     bool
}

// A StatementOption changes how a statement is buffered. The interface is sealed.
type StatementOption interface{ statementOption() }

type shardLocal struct{}

func (shardLocal) statementOption() {}

// ShardLocal says that a statement has to keep its order only against the writes in the shards that
// its session touches anyway, as when it appends a row for some parents that the session has read.
// Without it, a session with the statement spans every shard.
func ShardLocal() StatementOption { return shardLocal{} }

// NewStatement registers one INSERT, UPDATE, DELETE, REPLACE or MERGE in the store, where processes
// with none of the application's code find it. It is written with the store's own placeholders.
// A is the type of its one argument, or a struct whose fields are its arguments in order.
//
// The store parses it now, but sees its arguments only after they are acknowledged. It runs then
// too, so pass the time as an argument.
func NewStatement[A any](ctx context.Context, client *Client, name, text string, options ...StatementOption) (*Statement[A], error) {
	if err := checkName("statement", name); err != nil {
		return nil, err
	} else if client == nil {
		return nil, fault.Invalidf("statement %q: the client is nil", name)
	}
	st := &Statement[A]{client: client, declared: schema.Statement{Name: name}, local: slices.Contains(options, ShardLocal())}
	parsed, textErr := dml.Parse(text)
	var typeErr error
	st.arguments, typeErr = dml.NewArguments[A]()
	if err := errors.Join(textErr, typeErr); err != nil {
		return nil, st.invalid(err)
	}
	st.declared.Arguments = new(len(st.arguments.Samples()))
	err := client.call(ctx, func(epoch wire.Epoch) error {
		terms, err := client.store.CheckStatement(ctx, parsed.SQL, parsed.Table, st.arguments.Samples())
		if st.declared.Text, st.maxBytes = parsed.SQL, terms.MaxBytes; terms.Plain && parsed.Appends {
			st.declared.Into = strings.ToLower(parsed.Table)
		}
		if errors.Is(err, ErrInvalid) {
			return st.invalid(errors.New(strings.TrimPrefix(err.Error(), ErrInvalid.Error()+": ")))
		} else if err != nil {
			return fault.Unavailable(ctx, "the store", err)
		}
		return client.layouts.Change(ctx, epoch, st.register)
	})
	if err != nil {
		return nil, err
	}
	return st, nil
}

// register gives each text its own id, as buffered writes may still name an earlier one.
func (st *Statement[A]) register(now *schema.Layout) (changed bool, err error) {
	if i := slices.IndexFunc(now.Statements, func(s schema.Statement) bool {
		return s.Name == st.declared.Name && s.Text == st.declared.Text && s.Into == st.declared.Into
	}); i >= 0 {
		st.declared.ID = now.Statements[i].ID
		return false, nil
	} else if len(now.Statements) >= maxStatements {
		return false, fault.Invalidf("too many: a namespace has at most %d texts of statements; pass what varies as arguments", maxStatements)
	}
	st.declared.ID = now.NewFamily()
	now.Statements = append(now.Statements, st.declared)
	return true, nil
}

func (st *Statement[A]) invalid(err error) error {
	return fault.Invalidf("statement %q: %w", st.declared.Name, err)
}

// Exec buffers a run of the statement. affected has to name every cached row that it may insert,
// change or delete, and the keys of every query that it changes through a table which is not one
// of the query's sources. The next read of any of those applies the statement first.
func (st *Statement[A]) Exec(ctx context.Context, args A, affected ...Entries) error {
	return st.client.Transact(ctx, func(s *Session) error { return st.In(s).Exec(ctx, args, affected...) })
}

// In returns the statement's calls inside a session.
func (st *Statement[A]) In(s *Session) SessionStatement[A] { return SessionStatement[A]{st, s} }

// A SessionStatement is a statement inside a session.
type SessionStatement[A any] struct {
	statement *Statement[A]
	session   *Session
}

// Exec is [Statement.Exec] in the session. From then on, the session cannot read or update what
// it affects.
func (in SessionStatement[A]) Exec(ctx context.Context, args A, affected ...Entries) error {
	st, s := in.statement, in.session
	if s == nil || s.client.core != st.client.core {
		return errMisplaced
	}
	fields, err := st.arguments.Encode(args)
	if err != nil {
		return st.invalid(err)
	} else if st.maxBytes > 0 && len(fields) > st.maxBytes {
		return st.invalid(fmt.Errorf("too long: its arguments take %d bytes, and the store's max_allowed_packet leaves room for %d", len(fields), st.maxBytes))
	}
	return s.exec(ctx, wire.Change{Op: wire.Exec, Row: schema.RowID(st.declared.ID + ":"), Fields: fields}, st.local, affected)
}
