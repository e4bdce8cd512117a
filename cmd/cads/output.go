package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
)

// A report is a verb's result. Its fields are its JSON form.
type report interface{ print(t *table) }

func withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON, on one line")
	return cmd
}

// show prints a report in the form that was asked for.
func show(cmd *cobra.Command, r report) error {
	if flagOn(cmd, "json") {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(r)
	}
	t := &table{tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)}
	r.print(t)
	return t.out.Flush()
}

// A table lines up the cells of neighbouring rows, and lets no text act on the terminal.
type table struct{ out *tabwriter.Writer }

func (t *table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = cli.Printable(cell)
	}
	fmt.Fprintln(t.out, strings.Join(cells, "\t"))
}

func (t *table) line(format string, args ...any) { t.row(fmt.Sprintf(format, args...)) }

// rawText is a value from the store. JSON cannot hold every byte in a string, so text that is not
// UTF-8 becomes {"base64": "..."}.
type rawText string

func (r rawText) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(r)) {
		return json.Marshal(string(r))
	}
	return json.Marshal(map[string][]byte{"base64": []byte(r)})
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && isatty.IsTerminal(file.Fd())
}

// roughly spells seconds to about three digits.
func roughly(seconds float64) string {
	switch d := time.Duration(min(seconds, 1e9) * float64(time.Second)); {
	case d < time.Second:
		return d.Round(time.Millisecond).String()
	case d < time.Minute:
		return d.Round(100 * time.Millisecond).String()
	default:
		return d.Round(time.Second).String()
	}
}

func count(n int64, noun string) string {
	switch {
	case n == 1:
		return "1 " + noun
	case strings.HasSuffix(noun, "ch"):
		noun += "e"
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
