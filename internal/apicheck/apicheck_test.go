package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"
)

const released = `package shop

const Limit = 10

type base struct{ Depth int }
func (*base) Close() error { return nil }

type Cart[T any] struct {
	base
	Items []T
}
func (c Cart[T]) Add(item T, more ...T) {}

type Price struct{ Cents int }
func (Price) option() {}

type Payer interface{ Pay(Price) error }
type Option interface{ option() }

func Open(name string) error { return nil }
`

func linesOf(t *testing.T, source string) ([]string, error) {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "shop.go", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	pkg, err := new(types.Config).Check("example.com/m/shop", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return scope{module: "example.com/m", packages: map[string][]string{"shop": nil}}.describe([]*types.Package{pkg})
}

// expect fails unless the error has the phrase or, with none, is nil.
func expect(t *testing.T, err error, phrase string) {
	t.Helper()
	if (err == nil) != (phrase == "") || err != nil && !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got the error %v, want %q", err, phrase)
	}
}

func TestChanges(t *testing.T) {
	const addition = "run `scripts/check-api --update`"
	for name, c := range map[string]struct {
		from, to string
		// gone is the line that the change takes away, and adds says that it only adds some.
		gone string
		adds bool
	}{
		"renamed parameters":       {from: "Cart[T]) Add(item T, more ...T)", to: "Cart[E]) Add(first E, rest ...E)"},
		"a new function":           {from: "func Open", to: "func Shut() {}\nfunc Open", adds: true},
		"a new field":              {from: "Cents int", to: "Cents, Tax int", adds: true},
		"a sealed interface grows": {from: "type Option interface{", to: "func (Price) Name() {}\ntype Option interface{ Name();", adds: true},
		"a removal":                {from: "func Open", to: "func open", gone: "func Open(string) error"},
		"a changed signature":      {from: "name string", to: "name string, flags ...int", gone: "func Open(string) error"},
		"a constant's value":       {from: "= 10", to: "= 11", gone: "const Limit untyped int = 10"},
		"a promoted field":         {from: "Depth int", to: "Depth uint", gone: "type Cart[$0 any] struct, promoted Depth int"},
		"a promoted method":        {from: "Close()", to: "close()", gone: "method (*Cart[$0]) Close() error"},
		"a pointer receiver":       {from: "c Cart", to: "c *Cart", gone: "method (Cart[$0]) Add($0, ...$0)"},
		"a tighter constraint":     {from: "T any", to: "T comparable", gone: "type Cart[$0 any] struct\n"},
		"an open interface grows":  {from: "Pay(Price) error", to: "Pay(Price) error; Refund()", gone: "type Payer interface { Pay }"},
		"an interface is sealed":   {from: "Pay(Price) error", to: "Pay(Price) error; seal()", gone: "type Payer interface { Pay }"},
		"no longer an option":      {from: "func (Price) option() {}", to: "", gone: "type Price implements Option"},
		"no longer comparable":     {from: "Cents int", to: "Cents int; Notes []string", gone: "type Price struct, comparable"},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "v1.txt")
			before, err := linesOf(t, released)
			expect(t, err, "")
			expect(t, updateBaseline(path, before, false), "")
			after, err := linesOf(t, strings.Replace(released, c.from, c.to, 1))
			expect(t, err, "")

			switch {
			case c.gone != "":
				expect(t, checkBaseline(path, after), "\n- pkg shop, "+c.gone)
				expect(t, updateBaseline(path, after, false), "removed or changed")
				expect(t, checkBaseline(path, before), "")
				expect(t, updateBaseline(path, after, true), "")
			case c.adds:
				expect(t, checkBaseline(path, after), addition)
				expect(t, updateBaseline(path, after, false), "")
			}
			expect(t, checkBaseline(path, after), "")
		})
	}
}

func TestLeakedType(t *testing.T) {
	_, err := linesOf(t, released+"func Peek(func([]*base)) {}")
	expect(t, err, "shop.base, in package shop")
}
