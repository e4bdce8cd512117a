// Package cli is what the commands have in common: signals, errors and exit codes.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"
)

// Root returns a command with verbs, which leaves the printing of errors to Main.
func Root(name, summary string, verbs ...*cobra.Command) *cobra.Command {
	root := &cobra.Command{
		Use:               name,
		Short:             summary,
		SilenceUsage:      true,
		SilenceErrors:     true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.AddCommand(verbs...)
	return root
}

// Main runs a command until it ends or is interrupted, and exits with 1 if it fails.
func Main(root *cobra.Command) {
	logging.Disable() // go-redis would repeat the errors that it returns
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := root.ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", root.Name(), strings.TrimPrefix(err.Error(), "cads: "))
		os.Exit(1)
	}
}
