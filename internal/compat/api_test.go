package compat_test

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback/configfile"
)

const module = "github.com/cadsdb/cads/"

// supported has each package with the one name that is supported in it, or "" for all.
var supported = map[string]string{
	"writeback": "", "writeback/configfile": "", "writeback/writebacktest": "", "bgt": "Config",
	"stores": "", "stores/mongostore": "", "stores/mysqlstore": "", "stores/pgstore": "", "stores/sqlitestore": "",
}

// An outline is a package's API, in lines of which none can change without breaking some program.
type outline struct {
	pkg   *types.Package
	lines []string
}

func (o *outline) add(format string, args ...any) {
	for i, arg := range args {
		if t, ok := arg.(types.Type); ok {
			args[i] = o.text(t)
		}
	}
	o.lines = append(o.lines, strings.TrimPrefix(o.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

// text leaves the names of parameters out, as those can change.
func (o *outline) text(t types.Type) string {
	sig, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, func(p *types.Package) string {
			if p == o.pkg {
				return ""
			}
			return strings.TrimPrefix(p.Path(), module)
		})
	}
	var lists [2][]string
	for i, tuple := range []*types.Tuple{sig.Params(), sig.Results()} {
		for v := range tuple.Variables() {
			lists[i] = append(lists[i], o.text(v.Type()))
		}
	}
	if last := len(lists[0]) - 1; sig.Variadic() {
		lists[0][last] = "..." + strings.TrimPrefix(lists[0][last], "[]")
	}
	return fmt.Sprintf("%s(%s) (%s)", o.parameters(sig.TypeParams()), strings.Join(lists[0], ", "), strings.Join(lists[1], ", "))
}

func (o *outline) parameters(list *types.TypeParamList) string {
	var texts []string
	for p := range list.TypeParams() {
		texts = append(texts, p.Obj().Name()+" "+o.text(p.Constraint()))
	}
	if texts == nil {
		return ""
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

func (o *outline) addType(name string, t *types.Named) {
	kind, receiver := o.text(t.Underlying()), types.Type(types.NewPointer(t))
	switch u := t.Underlying().(type) {
	case *types.Struct:
		kind = "struct"
		o.addFields(name, u)
	case *types.Interface:
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name())
		}
		// One that users can implement is listed whole, so that a new method is a change.
		if kind, receiver = fmt.Sprint("interface ", methods), t; slices.ContainsFunc(slices.Collect(u.Methods()), o.seals) {
			kind = "sealed interface"
		}
	}
	o.add("type %s%s %s", name, o.parameters(t.TypeParams()), kind)
	if types.Comparable(t) && t.TypeParams() == nil && kind == "struct" {
		o.add("type %s is comparable", name)
	}
	for m := range types.NewMethodSet(receiver).Methods() {
		if method := m.Obj().(*types.Func); !o.seals(method) {
			pointer := "*"
			if types.NewMethodSet(t).Lookup(o.pkg, method.Name()) != nil {
				pointer = ""
			}
			o.add("method (%s%s) %s%s", pointer, name, method.Name(), method.Type())
		}
	}
}

// seals reports whether no other module can write a method.
func (o *outline) seals(m *types.Func) bool {
	return !m.Exported() || strings.Contains(o.text(m.Type()), "internal/")
}

func (o *outline) addFields(name string, s *types.Struct) {
	for f := range s.Fields() {
		inner := f.Type()
		if pointer, ok := inner.(*types.Pointer); ok {
			inner = pointer.Elem()
		}
		if f.Exported() {
			o.add("field %s.%s %s", name, f.Name(), f.Type())
		} else if embedded, ok := inner.Underlying().(*types.Struct); ok && f.Embedded() {
			o.addFields(name, embedded)
		}
	}
}

func outlineOf(pkg *types.Package, only string) []string {
	o := outline{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) || only != "" && name != only {
			continue
		}
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			o.add("const %s %s = %s", name, object.Type(), object.Val())
		case *types.Var:
			o.add("var %s %s", name, object.Type())
		case *types.Func:
			o.add("func %s%s", name, object.Type())
		case *types.TypeName:
			o.addType(name, types.Unalias(object.Type()).(*types.Named))
		}
	}
	return o.lines
}

func TestTheSupportedAPIIsAsReleased(t *testing.T) {
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.ImportPath}}={{.Export}}")
	for path := range supported {
		list.Args = append(list.Args, module+path)
	}
	out, err := list.Output()
	testenv.Must(t, err)
	files := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), "=")
		files[path] = file
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	var lines []string
	for path, only := range supported {
		pkg, err := imports.Import(module + path)
		testenv.Must(t, err)
		lines = append(lines, outlineOf(pkg, only)...)
	}
	for _, line := range lines {
		if strings.Contains(line, "internal/") {
			t.Errorf("users cannot name a type in %s", line)
		}
	}
	testenv.Baseline(t, "../../api/go.txt", lines)
}

func TestTheConfigFileIsAsReleased(t *testing.T) {
	file, err := configfile.Load("")
	testenv.Must(t, err)
	var keys []string
	for _, setting := range file.Settings() {
		keys = append(keys, setting.Key)
	}
	testenv.Baseline(t, "../../api/config.txt", keys)
}

func TestTheOutlineTellsABreakFromAnAddition(t *testing.T) {
	const before = `package p
		type inner struct{ Shown int }
		type T struct{ inner; A string }
		func (T) M(a int, rest ...string) error { return nil }
		type Open interface{ Do() }
		type Sealed interface{ seal() }
		const C = 1
		func F[K comparable](k K) {}`
	outline := func(source string) []string {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "p.go", source, 0)
		testenv.Must(t, err)
		pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
		testenv.Must(t, err)
		return outlineOf(pkg, "")
	}
	for _, c := range []struct {
		old, now string
		breaks   bool
	}{
		{"a int", "renamed int", false},
		{"A string", "A string; B int", false},
		{"seal()", "seal(); More()", false},
		{"A string", "", true},
		{"A string", "A string; B []int", true},
		{"Shown int", "Shown int64", true},
		{"(T) M", "(*T) M", true},
		{"...string", "[]string", true},
		{"Do()", "Do(); More()", true},
		{"C = 1", "C = 2", true},
		{"K comparable", "K int", true},
	} {
		if gone, _ := testenv.Drift(outline(before), outline(strings.Replace(before, c.old, c.now, 1))); len(gone) > 0 != c.breaks {
			t.Errorf("from %q to %q, these went: %q", c.old, c.now, gone)
		}
	}
}
