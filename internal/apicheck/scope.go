package main

import (
	"context"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// A scope is the supported part of a module.
type scope struct {
	module string
	// packages has the supported names of each folder, or nil if all that it exports are.
	packages map[string][]string
	// private has the methods of interfaces that are exported only for the module's own use. Their
	// signatures name internal types, which seals the interface.
	private []string
}

// folder returns a package's path within the module, or its whole path if it is outside.
func (s scope) folder(p *types.Package) (folder string, inside bool) {
	return strings.CutPrefix(p.Path(), s.module+"/")
}

// has reports whether users may name a package-level object.
func (s scope) has(o types.Object) bool {
	folder, inside := s.folder(o.Pkg())
	names, listed := s.packages[folder]
	return o.Exported() && (!inside || listed && (names == nil || slices.Contains(names, o.Name())))
}

// load reads the packages from the compiler's export data, which the build cache mostly has.
func (s scope) load(ctx context.Context) ([]*types.Package, error) {
	var paths []string
	for folder := range s.packages {
		paths = append(paths, s.module+"/"+folder)
	}
	listing, err := output(ctx, "go", append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)...)
	if err != nil {
		return nil, err
	}
	files := map[string]string{}
	for line := range strings.Lines(listing) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	reader := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	packages := make([]*types.Package, len(paths))
	for i, path := range paths {
		if packages[i], err = reader.Import(path); err != nil {
			return nil, err
		}
	}
	return packages, nil
}

func output(ctx context.Context, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", cmd, err)
	}
	return string(text), nil
}
