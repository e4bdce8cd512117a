package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

func reshardCommand() *cobra.Command {
	return withJSON(withNamespace(&cobra.Command{
		Use:   "reshard N",
		Short: "Change the number of shards",
		Long: "Applies the backlog, and begins an epoch with N shards, 1 to 64. Applications go on running, and lose nothing.\n" +
			"The cache is empty afterwards, so choose a time when the store can take the misses.",
		Example: "  cads reshard 16 --config cads.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, args []string) error {
			shards, err := strconv.Atoi(args[0])
			if err != nil {
				return fmt.Errorf("%q is not a number of shards", args[0])
			}
			before, err := client.Inspector().Status(cmd.Context())
			if err == nil {
				err = client.Inspector().Reshard(cmd.Context(), shards)
			}
			if err != nil {
				return err
			}
			return show(cmd, reshardReport{len(before.Shards), shards})
		}),
	}))
}

type reshardReport struct {
	Before int `json:"before"`
	Shards int `json:"shards"`
}

func (r reshardReport) print(t *table) {
	t.line("The namespace has %s, and had %d.", count(int64(r.Shards), "shard"), r.Before)
}
