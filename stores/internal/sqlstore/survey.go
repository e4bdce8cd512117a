package sqlstore

import (
	"context"
	"errors"
	"regexp"
	"strings"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/internal/schema"
)

// A surveyor is a dialect that checks its server's version and settings.
type surveyor interface {
	Survey(ctx context.Context, s *Session, report *health.Report) error
}

var createdTable = regexp.MustCompile(`EXISTS (\w+)`)

// visit lends a conn that has not joined the namespace.
func (s store) visit(options backend.Options, fn func(*conn) error) error {
	db, release := s.open()
	if db == nil {
		return fault.Invalidf("the store was given a nil connection pool")
	}
	return errors.Join(fn(&conn{db: db, dialect: s.dialect, syntax: s.dialect.Syntax(), options: options}), release())
}

func (s store) Identify(ctx context.Context, options backend.Options) (id string, err error) {
	err = s.visit(options, func(c *conn) (err error) {
		id, err = c.identify(ctx)
		return err
	})
	return id, err
}

func (c *conn) identify(ctx context.Context) (id string, err error) {
	err = c.lend(ctx, func(s *Session) error {
		return s.Query(ctx, "SELECT store_id FROM cads_namespaces WHERE namespace = ?", c.args(), []any{&id}, nil)
	})
	if errors.Is(err, ErrNoTable) {
		return "", nil
	}
	return id, err
}

func (s store) Survey(ctx context.Context, options backend.Options, others []string) (report health.Report, transactions bool, err error) {
	err = s.visit(options, func(c *conn) error {
		err := c.lend(ctx, func(s *Session) (err error) {
			if c.server, err = c.dialect.Inspect(ctx, s); errors.Is(err, fault.ErrInvalid) {
				report.Fail("store connection", strings.TrimPrefix(err.Error(), fault.ErrInvalid.Error()+": "), "correct the store's URL or DSN")
			} else if err != nil {
				return err
			}
			if dialect, ok := c.dialect.(surveyor); ok {
				return dialect.Survey(ctx, s, &report)
			}
			return nil
		})
		if err != nil {
			return err
		}
		return c.surveyTables(ctx, others, &report)
	})
	return report, true, err
}

func (c *conn) surveyTables(ctx context.Context, others []string, report *health.Report) error {
	usable, err := c.surveyBookkeeping(ctx, report)
	id, layout := "", &schema.Layout{}
	if usable {
		id, err = c.identify(ctx)
	}
	if id != "" {
		layout, err = c.Layout(ctx)
	}
	if err != nil {
		return err
	}
	tables, err := health.Tables(layout, others, func(table schema.TableID) (*schema.Table, error) {
		if id == "" {
			return nil, nil
		}
		return c.Table(ctx, table)
	})
	for _, t := range tables {
		if err := c.examine(ctx, &t, check); err != nil {
			return err
		}
		report.Table(t)
	}
	return err
}

func (c *conn) surveyBookkeeping(ctx context.Context, report *health.Report) (usable bool, err error) {
	const subject = "store bookkeeping"
	var missing, denied []string
	for _, statement := range bookkeeping {
		t := health.Table{Name: createdTable.FindStringSubmatch(statement)[1]}
		if err := c.examine(ctx, &t, func(*schema.Table) error { return nil }); err != nil {
			return false, err
		} else if t.Refused != nil {
			missing = append(missing, t.Name)
		} else if len(t.Denied) > 0 {
			denied = append(denied, strings.Join(t.Denied, ", ")+" on "+t.Name)
		}
	}
	const create = "create them from `cads schema`, and grant SELECT, INSERT, UPDATE and DELETE on them"
	switch {
	case len(missing) == len(bookkeeping):
		report.Warn(subject, "the cads_* tables are not there yet, or are hidden from this user", "let the first client create them, or "+create)
	case len(missing) > 0:
		report.Fail(subject, "missing, unfit or hidden from this user: "+strings.Join(missing, ", "), create)
	case len(denied) > 0:
		report.Fail(subject, "the user may not "+strings.Join(denied, "; "), "grant that")
	default:
		report.Pass(subject, "the cads_* tables are there, and the user may read and write them")
	}
	return len(missing)+len(denied) == 0, nil
}

// examine reads a table's schema, and tries each kind of statement on none of its rows.
func (c *conn) examine(ctx context.Context, t *health.Table, fit func(*schema.Table) error) error {
	return c.lend(ctx, func(s *Session) (err error) {
		if t.Present, err = c.dialect.Describe(ctx, s, t.Name); err == nil {
			err = fit(t.Present)
		}
		if errors.Is(err, fault.ErrInvalid) {
			t.Refused = err
			return nil
		} else if err != nil {
			return err
		}
		t.Denied = nil
		for _, probe := range c.probes(t.Present) {
			if _, err := s.exec(ctx, probe+" WHERE 1 = 0", nil, nil); errors.Is(err, backend.ErrOperator) {
				t.Denied = append(t.Denied, strings.Fields(probe)[0])
			} else if err != nil {
				return err
			}
		}
		return nil
	})
}

func (c *conn) probes(t *schema.Table) []string {
	b := builder{conn: c, table: t}
	var columns, plain []string
	for _, column := range t.Columns {
		if !column.Computed {
			columns = append(columns, b.quote(column.Name))
		}
		if !column.Computed && !column.Counts() && !t.IsKey(column.ID) {
			plain = append(plain, b.quote(column.Name))
		}
	}
	table, all := b.tableName(), strings.Join(columns, ", ")
	read := "SELECT " + all + " FROM " + table
	probes := []string{read, "INSERT INTO " + table + " (" + all + ") " + strings.TrimSuffix(c.syntax.Values, "VALUES") + read, "DELETE FROM " + table}
	if len(plain) > 0 {
		probes = append(probes, "UPDATE "+table+" SET "+plain[0]+" = "+plain[0])
	}
	return probes
}
