package mongostore

import (
	"context"
	"errors"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/health"
	"github.com/cadsdb/cads/internal/schema"
)

// visit returns a conn that has not joined the namespace.
func (s store) visit(o backend.Options) (*conn, error) {
	if s.db == nil {
		return nil, fault.Invalidf("the store was given a nil database")
	}
	primary := options.Database().SetReadPreference(readpref.Primary()).SetRegistry(bson.NewRegistry())
	return &conn{db: s.db.Client().Database(s.db.Name(), primary), options: o}, nil
}

func (s store) Identify(ctx context.Context, o backend.Options) (string, error) {
	c, err := s.visit(o)
	if err != nil {
		return "", err
	}
	found, err := c.find(ctx, fences, c.own())
	if len(found) == 0 {
		return "", err
	}
	id, _ := found[0].Lookup("store_id").StringValueOK()
	return id, nil
}

func (s store) Survey(ctx context.Context, o backend.Options, others []string) (report health.Report, transactions bool, err error) {
	c, err := s.visit(o)
	if err != nil {
		return nil, false, err
	}
	if err := c.surveyServer(ctx, &report); err != nil {
		return nil, false, err
	}
	bounded, cancel := c.bounded(ctx)
	defer cancel()
	existing, err := c.db.ListCollectionNames(bounded, bson.M{})
	if err != nil {
		return nil, false, err
	}
	if err := c.surveyBookkeeping(ctx, existing, &report); err != nil {
		return nil, false, err
	}
	// No design is told apart, as only foreign keys make one a hazard.
	collections, err := health.Tables(&schema.Layout{}, others, func(id schema.TableID) (*schema.Table, error) { return c.Table(ctx, id) })
	for _, t := range collections {
		if err := c.examine(ctx, &t, existing); errors.Is(err, fault.ErrInvalid) {
			t.Refused = err
		} else if err != nil {
			return nil, false, err
		}
		report.Table(t)
	}
	return report, c.transactions, err
}

func (c *conn) surveyServer(ctx context.Context, report *health.Report) error {
	if err := c.inspect(ctx); errors.Is(err, fault.ErrInvalid) {
		report.Fail("store connection", strings.TrimPrefix(err.Error(), fault.ErrInvalid.Error()+": "), "connect to a replica set")
		return nil
	} else if err != nil {
		return err
	}
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	build, err := c.db.RunCommand(ctx, bson.M{"buildInfo": 1}).Raw()
	if err != nil && !hasCode(err, codeAPIStrict) {
		return err
	}
	if version, ok := build.Lookup("ferretdbVersion").StringValueOK(); ok {
		report.Pass("store version", "FerretDB "+version)
	} else if version, ok := build.Lookup("version").StringValueOK(); ok {
		report.Version("store version", "MongoDB", version, 4, 4, 2) // the first with hello
	}
	if c.transactions {
		report.Pass("store commits", "the server has transactions")
	} else {
		report.Warn("store commits", "the server has no transactions, so it takes only PerRecord() tables", "run it as a replica set")
	}
	return nil
}

func (c *conn) surveyBookkeeping(ctx context.Context, existing []string, report *health.Report) error {
	const subject = "store bookkeeping"
	var missing []string
	for _, name := range bookkeeping {
		if !slices.Contains(existing, name) {
			missing = append(missing, name)
		} else if denied, err := c.denied(ctx, name); err != nil {
			return err
		} else if len(denied) > 0 {
			report.Fail(subject, "the user may not "+strings.Join(denied, ", ")+" in "+name, "grant the role readWrite on the database")
			return nil
		}
	}
	switch len(missing) {
	case 0:
		report.Pass(subject, "the cads_* collections are there, and the user may read and change them")
	case len(bookkeeping):
		report.Warn(subject, "the cads_* collections are not there yet", "let the first client create them, or run the output of `cads schema`")
	default:
		report.Fail(subject, "missing: "+strings.Join(missing, ", "), "restore them, or run the output of `cads schema`")
	}
	return nil
}

func (c *conn) examine(ctx context.Context, t *health.Table, existing []string) (err error) {
	if err := checkCollectionName(c.db.Name(), t.Name); err != nil {
		return err
	} else if !slices.Contains(existing, t.Name) { // describe would create it
		return fault.Invalidf("table %q does not exist", t.Name)
	}
	t.Present = &schema.Table{Name: schema.Name{Table: t.Name}}
	if t.Registered != nil {
		t.Present.Key = t.Registered.Key
		for _, column := range t.Registered.Columns {
			t.Present.Columns = append(t.Present.Columns, new(*column))
		}
	}
	if err = c.describe(ctx, t.Present); err == nil {
		t.Denied, err = c.denied(ctx, t.Name)
	}
	return err
}

// denied tries each action on no document. An insert cannot be tried that way.
func (c *conn) denied(ctx context.Context, collection string) (actions []string, _ error) {
	none := bson.M{"_id": bson.NewObjectID()}
	_, find := c.find(ctx, collection, none)
	_, update := c.write(ctx, collection, &mongo.UpdateOneModel{Filter: none, Update: bson.M{"$unset": bson.M{"_cads": ""}}})
	_, remove := c.write(ctx, collection, &mongo.DeleteOneModel{Filter: none})
	for i, err := range []error{find, update, remove} {
		if hasCode(err, codeUnauthorized) {
			actions = append(actions, []string{"find", "update", "remove"}[i])
		} else if err != nil {
			return nil, err
		}
	}
	return actions, nil
}
