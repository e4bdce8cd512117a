// Package cli is what the commands have in common: signals, errors and exit codes.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/secret"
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

// Group returns a verb that only has others.
func Group(name, summary string, verbs ...*cobra.Command) *cobra.Command {
	examples := make([]string, len(verbs))
	for i, verb := range verbs {
		examples[i], _, _ = strings.Cut(verb.Example, "\n")
	}
	group := &cobra.Command{
		Use: name, Short: summary, Example: strings.Join(examples, "\n"),
		Args: cobra.NoArgs, // it has to be runnable, or a mistyped verb would print the help and succeed
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	group.AddCommand(verbs...)
	return group
}

// LinesError is an error that is printed on several lines. Any other takes one.
type LinesError []string

func (l LinesError) Error() string { return strings.Join(l, "; ") }

// Main runs a command until it ends or is interrupted, and exits with 1 if it fails. A second
// signal ends it at once.
func Main(root *cobra.Command) {
	logging.Disable() // go-redis would repeat the errors that it returns
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	err := root.ExecuteContext(ctx)
	if stop(); err == nil {
		return
	}
	lines, ok := errors.AsType[LinesError](err)
	if !ok {
		lines = LinesError{err.Error()}
	}
	for _, line := range lines {
		fmt.Fprintf(os.Stderr, "%s: %s\n", root.Name(), Message(line))
	}
	os.Exit(1)
}

// Message makes an error's text one line, with no password.
func Message(text string) string {
	return Printable(strings.Join(strings.Fields(secret.Hide(strings.TrimPrefix(text, "cads: "))), " "))
}

// Printable escapes what a terminal would act on, or would not show.
func Printable(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r != utf8.RuneError && strconv.IsPrint(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return safe.String()
}
