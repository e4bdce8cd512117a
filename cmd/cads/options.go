package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cadsdb/cads/internal/cli"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/configfile"
)

// flagKeys has the key of the config file that each flag overrides.
var flagKeys = [][2]string{
	{"redis", "redis"}, {"store", "store"}, {"namespace", "namespace"},
	{"bgt", "bgt.workers"}, {"listen", "worker.listen"}, {"drain-timeout", "worker.drain_timeout"},
}

// withServers adds the flags that say where a namespace is. None has its variable's value for a
// default, which --help would print.
func withServers(cmd *cobra.Command) *cobra.Command {
	flags := cmd.Flags()
	flags.String("config", "", "a YAML `FILE` of options [$CADS_CONFIG]")
	flags.String("redis", "", "Redis's `URL`: "+dial.RedisForms+" [$CADS_REDIS]")
	flags.String("store", "", "the store's `URL`: "+dial.StoreForms+" [$CADS_STORE]")
	flags.String("namespace", "", "the namespace's `NAME`, or \"default\" [$CADS_NAMESPACE]")
	return cmd
}

// withNamespace adds those for a verb that joins the namespace.
func withNamespace(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("new-epoch", false, "use this Redis even if it lacks the namespace, giving up what another has buffered")
	return withServers(cmd)
}

func flagText(cmd *cobra.Command, name string) (text string, given bool) {
	if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed {
		return flag.Value.String(), true
	}
	return "", false
}

func flagOn(cmd *cobra.Command, name string) bool {
	text, _ := flagText(cmd, name)
	return text == "true"
}

// loadOptions reads the config file, then the variables, then the flags.
func loadOptions(cmd *cobra.Command) (*configfile.File, error) {
	path, given := flagText(cmd, "config")
	if !given {
		path = os.Getenv("CADS_CONFIG")
	} else if path == "" {
		return nil, errors.New("the config file's name is empty")
	}
	overrides := configfile.Environment()
	for _, pair := range flagKeys {
		if value, given := flagText(cmd, pair[0]); given {
			overrides = append(overrides, configfile.Override{Key: pair[1], Value: value, Origin: "--" + pair[0]})
		}
	}
	file, err := configfile.Load(path, overrides...)
	if errors.Is(err, writeback.ErrInvalid) {
		return nil, cli.LinesError(strings.Split(err.Error(), "\n"))
	}
	return file, err
}
