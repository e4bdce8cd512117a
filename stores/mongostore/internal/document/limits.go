package document

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/cadsdb/cads/internal/schema"
)

// maxDepth is MongoDB's limit on nesting. A document is itself one level.
const maxDepth = 100

// checkName refuses a name that the server could take for an operator, or cannot hold.
func checkName(name string) error {
	switch {
	case strings.HasPrefix(name, "$"):
		return fmt.Errorf("the field name %q begins with $, as operators do; rename it", name)
	case strings.ContainsRune(name, 0) || !utf8.ValidString(name):
		return fmt.Errorf("the field name %q is not UTF-8 without NUL", name)
	}
	return nil
}

// storable returns a top-level field's value as the server will keep it, or the reason why
// the server would not.
func (m Mapper) storable(v bson.RawValue) (bson.RawValue, error) {
	if len(v.Value) > schema.MaxValueBytes {
		return v, fmt.Errorf("too long: the limit for one value is %d bytes", schema.MaxValueBytes)
	}
	if t, i, ok := v.TimestampOK(); ok && t == 0 && i == 0 {
		return v, errors.New("the server would replace an empty timestamp with the time; give it a value, or make the field a pointer")
	}
	return m.normalize(v, 1)
}

func (m Mapper) normalize(v bson.RawValue, depth int) (bson.RawValue, error) {
	switch v.Type {
	case 0, bson.TypeNull:
		return v, nil
	case bson.TypeEmbeddedDocument, bson.TypeArray:
		return m.normalizeElements(v, depth+1)
	case bson.TypeString:
		if s, ok := v.StringValueOK(); !ok || !utf8.ValidString(s) {
			return v, errors.New("the text is not valid UTF-8; use []byte for raw bytes")
		}
	case bson.TypeDouble:
		if f, ok := v.DoubleOK(); ok && f == 0 { // not every server keeps the sign of zero
			return double(0), nil
		} else if m.FerretDB && (math.IsNaN(f) || math.IsInf(f, 0)) {
			return v, errors.New("out of range: FerretDB holds neither NaN nor infinities")
		}
	case bson.TypeInt32, bson.TypeInt64, bson.TypeBoolean, bson.TypeDateTime, bson.TypeObjectID, bson.TypeBinary, bson.TypeRegex, bson.TypeTimestamp:
	default:
		if m.FerretDB {
			return v, fmt.Errorf("wrong type: FerretDB holds no %s", v.Type)
		}
	}
	if v.Validate() != nil {
		return v, errMalformed
	}
	return v, nil
}

func (m Mapper) normalizeElements(v bson.RawValue, depth int) (bson.RawValue, error) {
	if depth > maxDepth {
		return v, fmt.Errorf("the document is nested more than %d deep", maxDepth)
	}
	elements, err := elementsOf(v)
	if err == nil && v.Type == bson.TypeEmbeddedDocument {
		err = m.checkNames(elements)
	}
	for i := 0; i < len(elements) && err == nil; i++ {
		if m.FerretDB && v.Type == bson.TypeArray && elements[i].value.Type == bson.TypeArray {
			return v, errors.New("FerretDB holds no array directly inside another; put the inner one in a document")
		}
		elements[i].value, err = m.normalize(elements[i].value, depth)
	}
	if at := indexOf(elements, KeyField); m.FerretDB && at > 0 { // it moves _id to the front, at every level
		elements = slices.Concat(elements[at:at+1], elements[:at], elements[at+1:])
	}
	return join(v.Type, elements...), err
}

func (m Mapper) checkNames(elements []element) error {
	seen := make(map[string]bool, len(elements))
	for _, e := range elements {
		switch err := checkName(e.name); {
		case err != nil:
			return err
		case seen[e.name]:
			return fmt.Errorf("a document has two fields named %q", e.name)
		case m.FerretDB && strings.Contains(e.name, "."):
			return fmt.Errorf("FerretDB holds no field with a dot in its name, as %q has", e.name)
		}
		seen[e.name] = true
	}
	return nil
}

func indexOf(elements []element, name string) int {
	return slices.IndexFunc(elements, func(e element) bool { return e.name == name })
}

// checkKey refuses a key that the server does not take, or whose equality is not exact.
func checkKey(v bson.RawValue) error {
	switch v.Type {
	case bson.TypeString, bson.TypeInt32, bson.TypeInt64, bson.TypeObjectID, bson.TypeBoolean, bson.TypeDateTime, bson.TypeBinary:
		return nil
	case bson.TypeEmbeddedDocument:
		elements, err := elementsOf(v)
		for i := 0; i < len(elements) && err == nil; i++ {
			err = checkKey(elements[i].value)
		}
		return err
	}
	return fmt.Errorf("wrong type: a key cannot hold a value of type %s; %s", v.Type, keyCure)
}

const keyCure = "use an ObjectID, text, an integer, a time, bytes, or a struct of those"
