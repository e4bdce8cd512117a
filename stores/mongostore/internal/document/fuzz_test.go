package document_test

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
	"github.com/cadsdb/cads/stores/mongostore/internal/document"
)

// FuzzDecode reads a field as it comes from Redis, into a struct and into what the server is sent.
func FuzzDecode(f *testing.F) {
	b, err := bind[int64, everything](document.Mapper{})
	must(f, err)
	change, err := b.Encode(wire.Put, &everything{
		Text: "a", Bytes: []byte{1}, List: []int32{1}, Map: map[string]int{"a": 1}, Number: "1.5",
		Ordered: bson.D{{Key: "a", Value: bson.A{"b", bson.Binary{Data: []byte{1}}}}}, Any: bson.D{{Key: "a", Value: bson.Regex{Pattern: "."}}},
	})
	must(f, err)
	for field := range change.Fields.All() {
		f.Add(uint8(field.Column), field.Text)
		// A document whose string, and one whose binary, claims two thousand million bytes.
		f.Add(uint8(field.Column), schema.Foreign+"\x03\x0d\x00\x00\x00\x02a\x00\xf0\xff\xff\x7f\x00\x00")
		f.Add(uint8(field.Column), schema.Foreign+"\x03\x0d\x00\x00\x00\x05a\x00\xf0\xff\xff\x7f\x00\x00")
	}
	f.Fuzz(func(t *testing.T, column uint8, text string) {
		testenv.Bounded(t, len(text), func() {
			c, v := b.Table.Columns[int(column)%len(b.Table.Columns)], schema.Value{Text: text}
			if _, err := b.Decode(wire.EncodeFields([]wire.Field{{Column: c.ID, Value: v}})); err != nil {
				is(t, err, fault.ErrInvalid, c.Name)
			}
			if value, err := document.BSON(c, v); err == nil && !value.IsZero() {
				_, err := bson.Marshal(bson.D{{Key: "v", Value: value}})
				must(t, err)
				document.Canonical(c, value)
			}
		})
	})
}
