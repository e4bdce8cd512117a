package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/wire"
)

func versionCommand() *cobra.Command {
	return withJSON(&cobra.Command{
		Use:     "version",
		Short:   "Print the release, and the stored format that it reads",
		Example: "  cads version --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			r := versionReport{Version: "(devel)", Format: wire.Format, Go: runtime.Version()}
			if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
				r.Version = build.Main.Version
			}
			return show(cmd, r)
		},
	})
}

type versionReport struct {
	Version string `json:"version"`
	Format  int    `json:"format"`
	Go      string `json:"go"`
}

func (r versionReport) print(t *table) {
	t.line("cads %s, stored format %d, built with %s", r.Version, r.Format, r.Go)
}
