package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

func invalidateCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:   "invalidate {TABLE [KEY...] | --all}",
		Short: "Drop rows from the cache, after a change from outside",
		Long: "Drops some rows of a table from the cache, or all of them, with the table's lists and queries. It loses no\n" +
			"buffered write. A key is a line of CSV, with its columns in the primary key's order. Bytes are 0x and hex digits.",
		Example: "  cads invalidate accounts 42 43\n  cads invalidate order_lines 1001,2 '1002,\"a,b\"'\n  cads invalidate accounts\n  cads invalidate --all",
		Args: func(_ *cobra.Command, args []string) error {
			if all == (len(args) > 0) {
				return errors.New("give either a table or --all")
			}
			return nil
		},
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, args []string) (err error) {
			var r invalidateReport
			if all {
				err = client.Inspector().InvalidateAll(cmd.Context())
			} else if r.Keys, err = parseKeys(args[1:]); err == nil {
				r.Table = args[0]
				err = client.Inspector().Invalidate(cmd.Context(), r.Table, r.Keys...)
			}
			if err != nil {
				return err
			}
			return show(cmd, r)
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "drop every row, list and query result of the namespace")
	return withJSON(withNamespace(cmd))
}

func parseKeys(args []string) (keys [][]string, _ error) {
	for _, arg := range args {
		lines, err := csv.NewReader(strings.NewReader(arg)).ReadAll()
		if err != nil || len(lines) != 1 || strings.Contains(arg, "\r\n") { // which CSV would read as \n
			return nil, fmt.Errorf(`the key %q is not one line of CSV; put a value that is empty or has , or " in double quotes, and double each " in it`, arg)
		}
		keys = append(keys, lines[0])
	}
	return keys, nil
}

// formatKey is the reverse of parseKeys.
func formatKey(key []string) string {
	parts := make([]string, len(key))
	for i, part := range key {
		if parts[i] = part; part == "" || strings.ContainsAny(part, ",\" \n") {
			parts[i] = `"` + strings.ReplaceAll(part, `"`, `""`) + `"`
		}
	}
	return strings.Join(parts, ",")
}

type invalidateReport struct {
	Table string     `json:"table,omitempty"`
	Keys  [][]string `json:"keys,omitempty"`
}

func (r invalidateReport) print(t *table) {
	switch {
	case r.Table == "":
		t.line("Dropped every row, list and query result.")
	case len(r.Keys) == 0:
		t.line("Dropped the rows of %s, with its lists and queries.", r.Table)
	default:
		t.line("Dropped %s of %s, with its lists and queries.", count(int64(len(r.Keys)), "row"), r.Table)
	}
}
