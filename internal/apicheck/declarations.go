package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// A describer writes the lines of one package.
type describer struct {
	scope
	pkg   *types.Package
	lines []string
	// leaks has the types that those lines name and users cannot.
	leaks []string
}

// describe returns a line for each supported declaration, field and method.
func (s scope) describe(packages []*types.Package) ([]string, error) {
	var lines, leaks []string
	for _, p := range packages {
		d := describer{scope: s, pkg: p}
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); s.has(o) {
				d.object(o)
			}
		}
		lines, leaks = append(lines, d.lines...), append(leaks, d.leaks...)
	}
	if slices.Sort(leaks); len(leaks) > 0 {
		return nil, fmt.Errorf("the supported API shows types that are not part of it; hide or support them:\n%s", strings.Join(slices.Compact(leaks), "\n"))
	}
	return lines, nil
}

func (d *describer) add(format string, args ...any) {
	folder, _ := d.folder(d.pkg)
	d.lines = append(d.lines, "pkg "+folder+", "+fmt.Sprintf(format, args...))
}

func (d *describer) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		d.add("const %s %s = %s", o.Name(), d.spell(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.add("var %s %s", o.Name(), d.spell(o.Type()))
	case *types.Func:
		d.add("func %s%s%s", o.Name(), d.typeParameters(o.Signature().TypeParams()), d.signature(o.Signature()))
	case *types.TypeName:
		if alias, ok := o.Type().(*types.Alias); ok {
			d.add("type %s%s = %s", o.Name(), d.typeParameters(alias.TypeParams()), d.spell(alias))
		} else if named, ok := o.Type().(*types.Named); ok {
			d.named(named)
		}
	}
}

func (d *describer) named(t *types.Named) {
	head := "type " + t.Obj().Name() + d.typeParameters(t.TypeParams())
	switch under := t.Underlying().(type) {
	case *types.Interface:
		d.contract(head, t, under)
		return
	case *types.Struct:
		d.add("%s struct", head)
		d.fields(head, t, under)
	default:
		d.add("%s %s", head, d.spell(under))
	}
	d.methods(t)
	d.memberships(head, t)
}

// contract describes an interface. One that users can implement has all its methods' names on one line,
// so that a new method changes that line.
func (d *describer) contract(head string, t *types.Named, under *types.Interface) {
	if !under.IsMethodSet() {
		d.add("%s %s", head, d.spell(under))
		return
	}
	var names []string
	for m := range under.Methods() {
		if !d.seals(t, m) {
			names = append(names, m.Name())
			d.add("%s interface, %s%s", head, m.Name(), d.signature(m.Signature()))
		}
	}
	if len(names) < under.NumMethods() {
		d.add("%s interface, sealed", head)
	} else {
		d.add("%s interface { %s }", head, strings.Join(names, ", "))
	}
}

func (d *describer) seals(t *types.Named, m *types.Func) bool {
	folder, _ := d.folder(d.pkg)
	return !m.Exported() || slices.Contains(d.private, folder+"."+t.Obj().Name()+"."+m.Name())
}

// fields describes those that a selector reaches, promoted ones among them.
func (d *describer) fields(head string, t *types.Named, under *types.Struct) {
	for _, f := range nestedFields(under, map[*types.Struct]bool{}) {
		found, path, _ := types.LookupFieldOrMethod(t, true, d.pkg, f.Name())
		if !f.Exported() || found != f {
			continue
		}
		how := ""
		if len(path) > 1 { // a literal cannot set it
			how = "promoted "
		} else if f.Embedded() {
			how = "embedded "
		}
		d.add("%s struct, %s%s %s", head, how, f.Name(), d.spell(f.Type()))
	}
	opaque := slices.ContainsFunc(slices.Collect(under.Fields()), func(f *types.Var) bool { return !f.Exported() })
	if !opaque && types.Comparable(t) {
		d.add("%s struct, comparable", head)
	}
}

func nestedFields(s *types.Struct, seen map[*types.Struct]bool) (all []*types.Var) {
	seen[s] = true
	for f := range s.Fields() {
		all = append(all, f)
		t := f.Type().Underlying()
		if pointer, ok := t.(*types.Pointer); ok {
			t = pointer.Elem().Underlying()
		}
		if inner, ok := t.(*types.Struct); ok && f.Embedded() && !seen[inner] {
			all = append(all, nestedFields(inner, seen)...)
		}
	}
	return all
}

// methods describes the method set, promoted methods among it.
func (d *describer) methods(t *types.Named) {
	var parameters []types.Type
	for p := range t.TypeParams().TypeParams() {
		parameters = append(parameters, p)
	}
	receiver, ofValue := t.Obj().Name()+d.typeArguments(parameters), types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m, ok := selection.Obj().(*types.Func); ok && m.Exported() {
			star := "*"
			if ofValue.Lookup(m.Pkg(), m.Name()) != nil {
				star = ""
			}
			d.add("method (%s%s) %s%s", star, receiver, m.Name(), d.signature(m.Signature()))
		}
	}
}

// memberships names the package's interfaces that a type satisfies, which for a sealed one no other line shows.
func (d *describer) memberships(head string, t *types.Named) {
	for _, name := range d.pkg.Scope().Names() {
		o, isType := d.pkg.Scope().Lookup(name).(*types.TypeName)
		if !isType || !d.has(o) || t.TypeParams().Len() > 0 {
			continue
		}
		contract, ok := o.Type().Underlying().(*types.Interface)
		if !ok || contract.Empty() {
			continue
		}
		if types.Implements(t, contract) {
			d.add("%s implements %s", head, name)
		} else if types.Implements(types.NewPointer(t), contract) {
			d.add("%s implements %s by pointer", head, name)
		}
	}
}
