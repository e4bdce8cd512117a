package main

import (
	"regexp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
)

func configCommand() *cobra.Command {
	return cli.Group("config", "Work with a config file", withJSON(withServers(&cobra.Command{
		Use:   "check [FILE]",
		Short: "Check a config file, and print the settings in effect",
		Long: "Reports every problem of a config file with its line. If there is none, it prints each key's value and where that\n" +
			"comes from: a default, the file, a variable or a flag. Passwords are masked. It connects to nothing.",
		Example: "  cads config check cads.yaml\n  CADS_BGT_WORKERS=8 cads config check cads.yaml --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				if err := cmd.Flags().Set("config", args[0]); err != nil {
					return err
				}
			}
			file, err := loadOptions(cmd)
			if err != nil {
				return err
			}
			var r configReport
			for _, setting := range file.Settings() {
				r.Settings = append(r.Settings, settingReport(setting))
			}
			return show(cmd, r)
		},
	})))
}

type configReport struct {
	Settings []settingReport `json:"settings"`
}

type settingReport struct {
	Key    string `json:"key"`
	Value  string `json:"value"`
	Origin string `json:"origin"`
}

var plainYAML = regexp.MustCompile(`^\w([\w./:@?&=+%-]*[\w/])?$`)

// print writes a config file itself.
func (r configReport) print(t *table) {
	for _, s := range r.Settings {
		switch {
		case s.Value == "":
			t.row("# "+s.Key+":", "# not set")
		case plainYAML.MatchString(s.Value):
			t.row(s.Key+": "+s.Value, "# "+s.Origin)
		default:
			t.row(s.Key+": "+strconv.Quote(s.Value), "# "+s.Origin)
		}
	}
}
