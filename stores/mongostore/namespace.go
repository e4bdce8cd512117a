package mongostore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// A namespace is a document of cads_namespaces.
type namespace struct {
	Format   int    `bson:"format_version"`
	Revision int64  `bson:"revision"`
	Layout   string `bson:"layout"`
}

// join checks the namespace's format, creating the collections and its documents as needed.
// Its own document comes last, so that its presence vouches for the rest.
func (c *conn) join(ctx context.Context) error {
	found, err := read[namespace](ctx, c, namespaces, c.own())
	switch {
	case err != nil:
		return err
	case len(found) > 0 && found[0].Format > wire.Format:
		return fault.Invalidf("the store holds this namespace in format %d, and this release reads format %d; upgrade CADS", found[0].Format, wire.Format)
	case len(found) > 0:
		return nil
	}
	for _, name := range bookkeeping {
		if _, err := c.ensureCollection(ctx, name); err != nil {
			return fmt.Errorf("creating the bookkeeping collections (Store.DDL returns them, for a migration): %w", err)
		}
	}
	// A process that started at the same time may have made either.
	err = c.insert(ctx, fences, c.options.Namespace, bson.M{"store_id": rand.Text(), "epoch": int64(0), "seq": int64(0), "last_rejected": int64(0)})
	if err == nil || errors.Is(err, backend.ErrFenced) {
		err = c.insert(ctx, namespaces, c.options.Namespace, bson.M{"format_version": wire.Format, "revision": int64(0), "layout": "{}"})
	}
	if errors.Is(err, backend.ErrFenced) {
		return nil
	}
	return err
}

func (c *conn) Layout(ctx context.Context) (*schema.Layout, error) {
	own, err := readOwn[namespace](ctx, c, namespaces)
	if err != nil {
		return nil, err
	}
	layout := &schema.Layout{Revision: own.Revision}
	if err := json.Unmarshal([]byte(own.Layout), layout); err != nil {
		return nil, fmt.Errorf("the namespace's document of %s is damaged: %w", namespaces, err)
	}
	return layout, nil
}

func (c *conn) SaveLayout(ctx context.Context, layout *schema.Layout) error {
	text, err := json.Marshal(layout)
	if err != nil {
		return err
	}
	return c.swap(ctx, namespaces, bson.M{"_id": c.options.Namespace, "revision": layout.Revision - 1}, bson.M{"revision": layout.Revision, "layout": string(text)})
}
