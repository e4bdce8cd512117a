package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/writeback"
)

func dumpCommand() *cobra.Command {
	return withJSON(withServers(&cobra.Command{
		Use:   "dump FILE",
		Short: "Copy the pending writes to a file",
		Long: "Copies the writes that the store does not have yet to a new file, for `cads restore`. Redis keeps them too.\n" +
			"Writers wait meanwhile. What they write afterwards is not in the file, so stop them first.",
		Example: "  cads dump --config cads.yaml shop.cadsdump",
		Args:    cobra.ExactArgs(1),
		RunE: onNamespace(func(cmd *cobra.Command, client *writeback.Client, args []string) error {
			info, err := client.Inspector().Dump(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return show(cmd, reportDump(args[0], info))
		}),
	}))
}

type dumpReport struct {
	File     string    `json:"file"`
	Time     time.Time `json:"time"`
	Shards   int       `json:"shards"`
	Sessions int64     `json:"sessions"`
	Records  int64     `json:"records"`
}

func reportDump(file string, info writeback.DumpInfo) dumpReport {
	return dumpReport{file, info.Time.UTC(), info.Shards, info.Sessions, info.Records}
}

func (r dumpReport) contents() string {
	return count(r.Sessions, "session") + " and " + count(r.Records, "record") + " of " + count(int64(r.Shards), "shard")
}

func (r dumpReport) print(t *table) { t.line("Dumped %s to %s.", r.contents(), r.File) }
