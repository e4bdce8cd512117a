package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// spell writes a type without what may change freely: the names of parameters, of type parameters, which
// become $0, $1 and so on, and of aliases.
func (d *describer) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return d.name(t.Obj()) + d.typeArguments(slices.Collect(t.TypeArgs().Types()))
	case *types.TypeParam:
		return fmt.Sprintf("$%d", t.Index())
	case *types.Pointer:
		return "*" + d.spell(t.Elem())
	case *types.Slice:
		return "[]" + d.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.spell(t.Elem()))
	case *types.Map:
		return "map[" + d.spell(t.Key()) + "]" + d.spell(t.Elem())
	case *types.Chan:
		return [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + d.spell(t.Elem())
	case *types.Signature:
		return "func" + d.signature(t)
	case *types.Struct:
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, f.Name()+" "+d.spell(f.Type()))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Interface:
		if t.Empty() {
			return "any"
		}
	}
	return types.TypeString(t, types.RelativeTo(d.pkg))
}

// name qualifies a type of another module by its whole path, as that has the major version.
func (d *describer) name(o *types.TypeName) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	folder, _ := d.folder(o.Pkg())
	if !d.has(o) {
		d.leaks = append(d.leaks, fmt.Sprintf("%s.%s, in package %s", folder, o.Name(), d.pkg.Name()))
	}
	if o.Pkg() == d.pkg {
		return o.Name()
	}
	return folder + "." + o.Name()
}

func (d *describer) signature(s *types.Signature) string {
	parameters, results := d.tuple(s.Params()), d.tuple(s.Results())
	if last := len(parameters) - 1; s.Variadic() {
		parameters[last] = "..." + strings.TrimPrefix(parameters[last], "[]")
	}
	text := "(" + strings.Join(parameters, ", ") + ")"
	if len(results) == 1 {
		return text + " " + results[0]
	}
	return text + enclose(" (", results, ")")
}

func (d *describer) tuple(t *types.Tuple) (words []string) {
	for v := range t.Variables() {
		words = append(words, d.spell(v.Type()))
	}
	return words
}

func (d *describer) typeParameters(list *types.TypeParamList) string {
	var words []string
	for p := range list.TypeParams() {
		words = append(words, d.spell(p)+" "+d.spell(p.Constraint()))
	}
	return enclose("[", words, "]")
}

func (d *describer) typeArguments(list []types.Type) string {
	var words []string
	for _, t := range list {
		words = append(words, d.spell(t))
	}
	return enclose("[", words, "]")
}

func enclose(before string, words []string, after string) string {
	if len(words) == 0 {
		return ""
	}
	return before + strings.Join(words, ", ") + after
}
