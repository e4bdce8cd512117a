package main

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cadsdb/cads/internal/testenv"
)

func usage(cmd *cobra.Command) []string {
	lines := []string{cmd.CommandPath()}
	cmd.Flags().VisitAll(func(f *pflag.Flag) { lines = append(lines, cmd.CommandPath()+" --"+f.Name+" "+f.Value.Type()) })
	for _, verb := range cmd.Commands() {
		lines = append(lines, usage(verb)...)
	}
	return lines
}

func TestTheVerbsAndFlagsAreAsReleased(t *testing.T) {
	testenv.Baseline(t, "../../api/command.txt", usage(newCommand()))
}
