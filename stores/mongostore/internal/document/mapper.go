package document

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/binding"
	"github.com/cadsdb/cads/internal/schema"
)

// A Mapper reads Go types as the driver's default registry does.
type Mapper struct {
	// FerretDB says that the server is FerretDB 1, which holds less than MongoDB.
	FerretDB bool
}

// A member is a field of a struct, as the driver sees it.
type member struct {
	name    string
	options []string
	t       reflect.Type
	offset  uintptr
	depth   int // of inlined structs
	// refusal says why it cannot be a column. An inlined map has that, and no name.
	refusal error
}

// membersOf lists a struct's fields, those of inlined structs too.
func membersOf(t reflect.Type, outer ...reflect.Type) (members []member) {
	for f := range t.Fields() {
		tag, tagged := f.Tag.Lookup("bson")
		if !tagged && !strings.Contains(string(f.Tag), ":") {
			tag = string(f.Tag)
		}
		if !f.IsExported() || tag == "-" {
			continue
		}
		words := strings.Split(tag, ",")
		m := member{name: words[0], options: words, t: f.Type, offset: f.Offset, depth: len(outer)}
		if m.name == "" {
			m.name = strings.ToLower(f.Name)
		}
		inner := direct(f.Type)
		switch {
		case !slices.Contains(words, "inline"):
			members = append(members, m)
		case inner.Kind() != reflect.Struct || slices.Contains(outer, inner):
			members = append(members, member{refusal: fmt.Errorf(
				"the field %s is inlined, so the document's fields are not known; give it a name of its own", f.Name)})
		default:
			for _, m := range membersOf(inner, append(outer, t)...) {
				if m.offset += f.Offset; inner != f.Type {
					m.refusal = fmt.Errorf("the field %s is an inlined pointer; inline it by value", f.Name)
				}
				members = append(members, m)
			}
		}
	}
	// Of two fields with one name, the driver takes the shallower.
	return slices.DeleteFunc(slices.Clone(members), func(m member) bool {
		return slices.ContainsFunc(members, func(other member) bool { return other.name == m.name && other.depth < m.depth })
	})
}

// direct follows pointers.
func direct(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer && t.Elem() != t {
		t = t.Elem()
	}
	return t
}

var (
	registry    = bson.NewRegistry()
	customizers = []reflect.Type{
		reflect.TypeFor[bson.Marshaler](), reflect.TypeFor[bson.ValueMarshaler](),
		reflect.TypeFor[bson.Unmarshaler](), reflect.TypeFor[bson.ValueUnmarshaler](),
	}
)

// isCustom reports whether a type encodes or decodes itself.
func isCustom(t reflect.Type) bool {
	return slices.ContainsFunc(customizers, reflect.PointerTo(t).Implements)
}

// isRecord reports whether the driver encodes a type field by field.
func isRecord(t reflect.Type) bool {
	plain, _ := registry.LookupEncoder(reflect.TypeFor[struct{}]()) // every registry has one
	own, err := registry.LookupEncoder(t)
	return t.Kind() == reflect.Struct && !isCustom(t) && err == nil && reflect.TypeOf(own) == reflect.TypeOf(plain)
}

// Members implements binding.Mapper.
func (m Mapper) Members(t reflect.Type) ([]binding.Member, error) {
	if !isRecord(t) {
		return nil, fmt.Errorf("%s is not encoded field by field, so its fields are not known; use a plain struct, whose fields may encode themselves", t)
	}
	var members []binding.Member
	var errs []error
	for _, f := range membersOf(t) {
		bound, err := m.member(f)
		if err == nil && slices.ContainsFunc(members, func(other binding.Member) bool { return other.Column.Name == f.name }) {
			err = fmt.Errorf("two fields of %s are named %q", t, f.name)
		}
		members, errs = append(members, bound), append(errs, err)
	}
	return members, errors.Join(errs...)
}

// Lone implements binding.Mapper.
func (m Mapper) Lone(t reflect.Type, name string) (binding.Member, error) {
	return m.member(member{name: name, t: t})
}

func (m Mapper) member(f member) (none binding.Member, err error) {
	if f.refusal != nil {
		return none, f.refusal
	}
	_, noEncoder := registry.LookupEncoder(direct(f.t))
	_, noDecoder := registry.LookupDecoder(direct(f.t))
	switch err := checkName(f.name); {
	case err != nil:
		return none, err
	case strings.Contains(f.name, "."):
		return none, fmt.Errorf("the field name %q has a dot, as paths do; rename it, or nest a struct", f.name)
	case f.name == VersionField, f.name == StubField:
		return none, fmt.Errorf("the field name %q is CADS's own; rename it", f.name)
	case noEncoder != nil, noDecoder != nil:
		return none, fmt.Errorf(`column %q: the driver cannot both write and read a %s; skip the field with bson:"-"`, f.name, f.t)
	}
	// A struct of this one field has the field's layout, so the driver can work on it in place.
	tag := "v"
	for _, option := range []string{"omitempty", "minsize", "truncate"} {
		if slices.Contains(f.options, option) && (option != "omitempty" || f.name != KeyField) { // a zero key is taken literally
			tag += "," + option
		}
	}
	holder := reflect.StructOf([]reflect.StructField{{Name: "V", Type: f.t, Tag: reflect.StructTag("bson:" + strconv.Quote(tag))}})
	column := columnOf(f.t)
	if column.Type == typeLong && slices.Contains(f.options, "minsize") {
		column.Type = typeInt
	}
	if column.Name, column.Nullable = f.name, f.name != KeyField; f.name == KeyField && column.Kind == schema.ObjectID {
		column.Generator = "ObjectId()"
	}
	return binding.Member{Column: column, Type: f.t, Offset: f.offset, Codec: func(registered *schema.Column) binding.Codec {
		return &codec{mapper: m, column: registered, t: f.t, holder: holder}
	}}, nil
}

// columnOf describes a type by what the driver makes of its zero value.
func columnOf(t reflect.Type) schema.Column {
	c := schema.Column{Kind: schema.Document, Type: "document, array or other BSON", Loose: true}
	if t = direct(t); isCustom(t) || isRecord(t) || t.Kind() == reflect.Interface {
		return c
	}
	zero, _ := marshal(reflect.Zero(t).Interface()) // without one it stays a Document
	switch zero.Type {
	case bson.TypeInt32, bson.TypeInt64:
		if c.Kind, c.Type, c.Min, c.Max = schema.Int, typeInt, math.MinInt64, math.MaxInt64; zero.Type == bson.TypeInt64 {
			c.Type = typeLong
		}
	case bson.TypeDouble:
		c.Kind, c.Type, c.NaN, c.Infinite = schema.Float, "double", true, true
	case bson.TypeString:
		c.Kind, c.Type = schema.Text, "string"
	case bson.TypeBoolean:
		c.Kind, c.Type = schema.Bool, "bool"
	case bson.TypeDateTime:
		c.Kind, c.Type, c.Scale = schema.Time, "date", 3
	case bson.TypeObjectID:
		c.Kind, c.Type = schema.ObjectID, "objectId"
	case bson.TypeBinary: // the server sorts these by length first, so only a fixed length has a known order
		if t.Kind() == reflect.Array && t.Len() == 16 {
			c.Kind, c.Type = schema.UUID, "binData of 16 bytes"
		}
	}
	return c
}

// Key implements binding.Mapper.
func (m Mapper) Key(members []binding.Member, t reflect.Type) (binding.Member, error) {
	at := slices.IndexFunc(members, func(m binding.Member) bool { return m.Column.Name == KeyField })
	if at < 0 {
		return binding.Member{}, errors.New(`the struct needs a field for the key, tagged bson:"_id"`)
	}
	key := members[at]
	if kind := columnOf(t).Kind; kind != key.Column.Kind || kind == schema.Document && t != direct(key.Type) {
		return key, fmt.Errorf("the key type is %s, but the struct's _id is a %s; make them the same", t, key.Type)
	}
	return key, checkKeyType(t)
}

func checkKeyType(t reflect.Type) error {
	switch kind := t.Kind(); {
	case isCustom(t), t == reflect.TypeFor[time.Time](): // each value is checked as it comes
		return nil
	case isRecord(t):
		var errs []error
		for _, m := range membersOf(t) {
			if m.refusal == nil {
				m.refusal = checkKeyType(m.t)
			}
			errs = append(errs, m.refusal)
		}
		return errors.Join(errs...)
	case kind != reflect.Pointer && kind != reflect.Interface:
		if zero, err := marshal(reflect.Zero(t).Interface()); err == nil && checkKey(zero) == nil {
			return nil
		}
	}
	return fmt.Errorf("a %s cannot be a key or part of one, as it has no exact equality; %s", t, keyCure)
}
