package ycsb

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/benchmarks/internal/pick"
)

const (
	maxFields      = 10
	maxFieldLength = 1500 // ten of them fit a MySQL row
)

// A record is a row of YCSB's usertable. Fields past fieldcount stay empty.
type record struct {
	Key                                    string `db:"ycsb_key" bson:"_id"`
	Field0, Field1, Field2, Field3, Field4 string
	Field5, Field6, Field7, Field8, Field9 string
}

var fieldNames = func() (names [maxFields]string) {
	for i := range names {
		names[i] = "field" + strconv.Itoa(i)
	}
	return names
}()

func (r *record) fields() [maxFields]*string {
	return [...]*string{&r.Field0, &r.Field1, &r.Field2, &r.Field3, &r.Field4, &r.Field5, &r.Field6, &r.Field7, &r.Field8, &r.Field9}
}

// appendValues appends the fields, as a statement's arguments.
func (r *record) appendValues(args []any) []any {
	for _, f := range r.fields() {
		args = append(args, *f)
	}
	return args
}

// targets returns where to scan a whole row.
func (r *record) targets() []any {
	dest := append(make([]any, 0, 1+maxFields), &r.Key)
	for _, f := range r.fields() {
		dest = append(dest, f)
	}
	return dest
}

// marshal and unmarshal are the cache-aside baseline's encoding.
func (r *record) marshal() []byte {
	b := make([]byte, 0, maxFields*(2+len(r.Field0)))
	for _, f := range r.fields() {
		b = harness.AppendText(b, *f)
	}
	return b
}

func (r *record) unmarshal(s string) {
	for _, f := range r.fields() {
		*f, s = harness.CutText(s)
	}
}

func (c Config) key(n int64) string {
	if c.HashKeys {
		n = pick.Hash(n)
	}
	return "user" + strconv.FormatInt(n, 10)
}

func (c Config) keys(from, to int64) []string {
	keys := make([]string, 0, to-from)
	for n := from; n < to; n++ {
		keys = append(keys, c.key(n))
	}
	return keys
}

// A stamp tells one write from all others. Each value that the write makes begins
// with it, and the rest follows from it.
type stamp int64

const (
	stampLength = 8
	stampBase   = 32
	leadingOne  = 1 << (5 * (stampLength - 1)) // pads a stamp to stampLength digits
)

var filler = func() []byte {
	r := rand.New(rand.NewPCG(1, 1))
	b := make([]byte, 1<<16+maxFieldLength)
	for i := range b {
		b[i] = byte('0' + r.IntN('z'-'0'))
	}
	return b
}()

// text returns a write's values for some fields, one after the other.
func (c Config) text(s stamp, from, to int) string {
	var b strings.Builder
	b.Grow((to - from) * int(c.FieldLength))
	var buffer [stampLength]byte
	digits, start := strconv.AppendInt(buffer[:0], leadingOne+int64(s), stampBase), pick.Hash(int64(s))
	for field := int64(from); field < int64(to); field++ {
		b.Write(digits)
		b.Write(filler[(start+field*101)&(1<<16-1):][:c.FieldLength-stampLength])
	}
	return b.String()
}

func (c Config) value(s stamp, field int) string { return c.text(s, field, field+1) }

func (c Config) record(key string, s stamp) record {
	r, text := record{Key: key}, c.text(s, 0, int(c.FieldCount))
	for i, f := range r.fields() {
		if int64(i) < c.FieldCount {
			*f, text = text[:c.FieldLength], text[c.FieldLength:]
		}
	}
	return r
}
