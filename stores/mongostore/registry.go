package mongostore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// maxRowBytes leaves a quarter of MongoDB's 16 MiB for names, and for what writes that do not
// read the document add to it.
const maxRowBytes = 12 << 20

// A registration is a document of cads_tables.
type registration struct {
	ID          schema.TableID `bson:"id"`
	Name        string         `bson:"name"`
	Description string         `bson:"description"`
}

func (r registration) table() (*schema.Table, error) {
	t := &schema.Table{ID: r.ID}
	if err := json.Unmarshal([]byte(r.Description), t); err != nil {
		return nil, fmt.Errorf("document %d of %s is damaged: %w", r.ID, tables, err)
	}
	return t, nil
}

func (c *conn) Documents() backend.Documents { return c }

func (c *conn) Mapper() binding.Mapper { return c.mapper }

func (c *conn) Register(ctx context.Context, name string) (*schema.Table, error) {
	return c.Declare(ctx, name, nil)
}

func (c *conn) Declare(ctx context.Context, name string, columns []schema.Column) (*schema.Table, error) {
	if err := checkCollectionName(c.db.Name(), name); err != nil {
		return nil, err
	}
	pause := backoff.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond, Limit: c.options.Timeout}
	for {
		switch t, err := c.record(ctx, name, columns); {
		case err == nil:
			return t, nil
		case !errors.Is(err, backend.ErrFenced):
			return nil, err
		case pause.Spent() || pause.Wait(ctx) != nil:
			return nil, fmt.Errorf("%w: other processes keep registering tables", backend.ErrContended)
		}
	}
}

// record adds columns to a table's description. It returns ErrFenced if another process has
// changed the registry since it looked.
func (c *conn) record(ctx context.Context, name string, columns []schema.Column) (*schema.Table, error) {
	all, err := read[registration](ctx, c, tables, bson.M{"namespace": c.options.Namespace})
	if err != nil {
		return nil, err
	}
	// Ids have no gaps. So if the read has missed a new table, which may be this one, the id is taken.
	t := &schema.Table{ID: schema.TableID(len(all) + 1), Name: schema.Name{Table: name}, Key: []schema.ColumnID{0}, Schemaless: true, MaxRowBytes: maxRowBytes}
	at := slices.IndexFunc(all, func(r registration) bool { return r.Name == name })
	if at >= 0 {
		t, err = all[at].table()
	} else if len(columns) == 0 {
		err = fault.Invalidf("table %q has not been declared, and a collection has no schema to read; call NewTable first", name)
	}
	if err == nil {
		err = addColumns(t, columns)
	}
	if err == nil {
		err = c.describe(ctx, t)
	}
	if err != nil {
		return nil, err
	}
	description, err := json.Marshal(t)
	switch id := c.numbered(int(t.ID)); {
	case err != nil:
	case at < 0:
		err = c.insert(ctx, tables, id, bson.M{"id": t.ID, "name": name, "description": string(description)})
	case all[at].Description != string(description):
		err = c.swap(ctx, tables, bson.M{"_id": id, "description": all[at].Description}, bson.M{"description": string(description)})
	}
	return t, err
}

// addColumns leaves the known ones as they are, since cached and buffered values are in their form.
func addColumns(t *schema.Table, columns []schema.Column) error {
	for _, column := range columns {
		if t.Find(column.Name) != nil {
			continue
		} else if len(t.Columns) > int(schema.MaxColumnID) {
			return fault.Invalidf("table %q has had more than %d column names", t.Name.Table, schema.MaxColumnID)
		}
		column.ID = schema.ColumnID(len(t.Columns))
		t.Columns = append(t.Columns, &column)
	}
	return nil
}

func (c *conn) Table(ctx context.Context, id schema.TableID) (*schema.Table, error) {
	found, err := read[registration](ctx, c, tables, bson.M{"_id": c.numbered(int(id))})
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return found[0].table()
}

// NewKeys makes ObjectIDs, as the driver does for an insert without a key.
func (c *conn) NewKeys(_ context.Context, _ *schema.Table, n int) ([]string, error) {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = bson.NewObjectID().Hex()
	}
	return keys, nil
}
