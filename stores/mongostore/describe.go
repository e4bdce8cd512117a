package mongostore

import (
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
)

// maxNameBytes is MongoDB's limit on a database's name, a dot and a collection's.
const maxNameBytes = 255

func checkCollectionName(database, name string) error {
	switch room := maxNameBytes - len(database) - 1; {
	case name == "", len(name) > room, !utf8.ValidString(name), strings.ContainsAny(name, "$\x00"), name[0] == '.':
		return fault.Invalidf("a collection's name is 1 to %d bytes of UTF-8, without $, NUL or a leading dot", room)
	case slices.Contains(bookkeeping, name):
		return fault.Invalidf("table %q is one of CADS's own", name)
	case strings.HasPrefix(name, "system."):
		return fault.Invalidf("table %q is one of the server's own", name)
	}
	return nil
}

// ensureCollection returns a collection's entry in the catalog, which is empty if it had to
// be created. A transaction that reads a snapshot could not create it.
func (c *conn) ensureCollection(ctx context.Context, name string) (bson.Raw, error) {
	ctx, cancel := c.bounded(ctx)
	defer cancel()
	var found []bson.Raw
	cursor, err := c.db.ListCollections(ctx, bson.M{"name": name})
	if err == nil {
		err = cursor.All(ctx, &found)
	}
	if err != nil {
		return nil, err
	} else if len(found) > 0 {
		return found[0], nil
	}
	if err := c.db.CreateCollection(ctx, name); err != nil && !hasCode(err, codeNamespaceExists) {
		return nil, err
	}
	return nil, nil
}

// describe notes a collection's constraints, or refuses one that would change behind the cache.
func (c *conn) describe(ctx context.Context, t *schema.Table) error {
	entry, err := c.ensureCollection(ctx, t.Name.Table)
	if err != nil {
		return err
	}
	if reason := unfit(entry); reason != "" {
		return fault.Invalidf("table %q %s", t.Name.Table, reason)
	}
	t.Checked, t.HasUnique = !entry.Lookup("options", "validator").IsZero(), false
	for _, column := range t.Columns {
		column.Unique = false
	}

	ctx, cancel := c.bounded(ctx)
	defer cancel()
	var indexes []bson.Raw
	cursor, err := c.db.Collection(t.Name.Table).Indexes().List(ctx)
	if err == nil {
		err = cursor.All(ctx, &indexes)
	}
	for _, index := range indexes {
		if name, _ := index.Lookup("name").StringValueOK(); !index.Lookup("expireAfterSeconds").IsZero() {
			return fault.Invalidf("table %q has the TTL index %q, which would delete documents behind the cache; drop it", t.Name.Table, name)
		} else if isSet(index.Lookup("unique")) && name != "_id_" && index.Lookup("clustered").IsZero() {
			noteUnique(t, index)
		}
	}
	return err
}

// isSet reads a flag, which old servers kept as a number.
func isSet(flag bson.RawValue) bool {
	b, _ := flag.BooleanOK()
	n, _ := flag.AsInt64OK()
	return b || n != 0
}

func unfit(entry bson.Raw) (reason string) {
	kind, _ := entry.Lookup("type").StringValueOK()
	locale, collated := entry.Lookup("options", "collation", "locale").StringValueOK()
	switch {
	case kind == "view":
		return "is a view, whose documents change with another collection's; declare that collection"
	case kind == "timeseries":
		return "is a time-series collection, in which _id is not unique; use an ordinary one"
	case isSet(entry.Lookup("options", "capped")):
		return "is capped, so the server would delete documents behind the cache; use an ordinary collection"
	case !entry.Lookup("options", "expireAfterSeconds").IsZero():
		return "has expireAfterSeconds, so the server would delete documents behind the cache; turn that off"
	case collated && locale != "simple":
		return "has a default collation, under which different keys can be equal; make it without one, and give the collation to its indexes"
	case !entry.Lookup("options", "encryptedFields").IsZero():
		return "has encrypted fields, which Redis would hold in the clear; keep it out of CADS"
	}
	return ""
}

// noteUnique marks the columns whose change can take or give up a value of a unique index.
func noteUnique(t *schema.Table, index bson.Raw) {
	t.HasUnique = true
	key, _ := index.Lookup("key").DocumentOK()
	parts, _ := key.Elements()                                   // the server has made it
	partial := !index.Lookup("partialFilterExpression").IsZero() // any field may move a document in or out
	for _, column := range t.Columns {
		column.Unique = column.Unique || partial && !t.IsKey(column.ID) || slices.ContainsFunc(parts, func(part bson.RawElement) bool {
			name, _, _ := strings.Cut(part.Key(), ".")
			return name == column.Name
		})
	}
}
