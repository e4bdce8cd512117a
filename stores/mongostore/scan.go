package mongostore

import (
	"context"
	"math"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

func (c *conn) Scan(ctx context.Context, scan backend.Scan) ([]wire.Fields, error) {
	t := scan.Table
	all := []bson.M{{document.StubField: bson.M{"$exists": false}}}
	for _, f := range scan.Where {
		column := t.Columns[f.Column]
		value, err := comparand(column, f.Value)
		if err != nil {
			return nil, t.Invalid(column.Name, err)
		}
		// By itself $eq would match an array that has the value in it.
		all = append(all, compare(column, "$eq", value), bson.M{column.Name: bson.M{"$not": bson.M{"$type": "array"}}})
	}
	if len(scan.From) > 0 {
		ways, err := c.from(scan)
		if err != nil || len(ways) == 0 {
			return nil, err
		}
		all = append(all, bson.M{"$or": ways})
	}
	if scan.Limit <= 0 { // which the server would take for no limit
		return nil, nil
	}
	columns, sort := make([]schema.ColumnID, len(scan.Order)), make(bson.D, len(scan.Order))
	for i, o := range scan.Order {
		if columns[i], sort[i] = o.Column, (bson.E{Key: t.Columns[o.Column].Name, Value: 1}); o.Desc {
			sort[i].Value = -1
		}
	}
	if err := c.confirm(ctx); err != nil {
		return nil, err
	}
	found, err := c.find(ctx, t.Name.Table, bson.M{"$and": all},
		options.Find().SetProjection(projection(t, columns)).SetSort(sort).SetLimit(int64(scan.Limit)))
	rows := make([]wire.Fields, len(found))
	for i, d := range found {
		rows[i] = fieldsOf(t, columns, d)
	}
	return rows, err
}

// comparand returns a value of the column's own type, or null. Neither can be an operator.
func comparand(column *schema.Column, v schema.Value) (bson.RawValue, error) {
	v, err := column.Comparable(v)
	if err != nil {
		return bson.RawValue{}, err
	}
	return document.BSON(column, v)
}

func compare[V any](column *schema.Column, operator string, value V) bson.M {
	return bson.M{column.Name: bson.M{operator: value}}
}

// from returns the ways in which a document can come at or after a scan's start.
func (c *conn) from(scan backend.Scan) (ways []bson.M, err error) {
	var equal []bson.M // to the start, in the columns so far
	for i, v := range scan.From {
		column := scan.Table.Columns[scan.Order[i].Column]
		value, err := comparand(column, v)
		if err != nil {
			return nil, scan.Table.Invalid(column.Name, err)
		}
		for _, way := range c.beyond(column, scan.Order[i].Desc, value) {
			ways = append(ways, bson.M{"$and": append([]bson.M{way}, equal...)})
		}
		equal = append(equal, compare(column, "$eq", value))
	}
	if !scan.After {
		ways = append(ways, bson.M{"$and": equal})
	}
	return ways, nil
}

// beyond returns the ways in which a column can come after a value. The server sorts null
// and missing fields first and then NaN, but $lt and $gt match none of those.
func (c *conn) beyond(column *schema.Column, desc bool, value bson.RawValue) []bson.M {
	f, _ := value.DoubleOK()
	null := bson.Null{}
	switch {
	case value.Type == bson.TypeNull && desc:
		return nil
	case value.Type == bson.TypeNull:
		return []bson.M{compare(column, "$ne", null)}
	case !desc && math.IsNaN(f):
		return []bson.M{compare(column, "$gte", math.Inf(-1))}
	case !desc:
		return []bson.M{compare(column, "$gt", value)}
	}
	ways := []bson.M{compare(column, "$lt", value)}
	if column.Nullable {
		ways = append(ways, compare(column, "$eq", null))
	}
	if column.Kind == schema.Float && !math.IsNaN(f) && !c.mapper.FerretDB {
		ways = append(ways, compare(column, "$eq", math.NaN()))
	}
	return ways
}
