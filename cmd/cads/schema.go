package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/stores/mongostore"
	"github.com/cadsdb/cads/stores/mysqlstore"
	"github.com/cadsdb/cads/stores/pgstore"
	"github.com/cadsdb/cads/stores/sqlitestore"
)

func schemaCommand() *cobra.Command {
	return withServers(&cobra.Command{
		Use:     "schema [mysql | postgres | sqlite | mongodb]",
		Short:   "Print the statements that create the bookkeeping tables",
		Long:    "Prints the statements that create the cads_* tables, for a kind of store or for that of --store. It connects to nothing.",
		Example: "  cads schema postgres > migrations/0042_cads.sql",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				file, err := loadOptions(cmd)
				if err != nil {
					return err
				} else if file.StoreURL == "" {
					return errors.New("which store? give mysql, postgres, sqlite or mongodb, or --store")
				}
				args = []string{file.StoreURL}
			}
			var store stores.Store
			switch kind, _, _ := strings.Cut(strings.ToLower(args[0]), ":"); kind {
			case "mysql", "mariadb":
				store = mysqlstore.New(nil)
			case "postgres", "postgresql":
				store = pgstore.New(nil)
			case "sqlite":
				store = sqlitestore.New(nil)
			case "mongodb", "mongodb+srv":
				store = mongostore.New(nil)
			default:
				return fmt.Errorf("%q is not mysql, postgres, sqlite or mongodb", kind)
			}
			_, err := io.WriteString(cmd.OutOrStdout(), store.DDL())
			return err
		},
	})
}
