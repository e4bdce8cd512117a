package report

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/backlog"
	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

const resultsFile = "results.json"

// results are the contents of results.json, by experiment.
type results map[string]*outcome

// An outcome is one experiment's runs, and what they were made with.
type outcome struct {
	Setting setting `json:"setting"`
	Runs    []run   `json:"runs"`
}

type setting struct {
	Date     string `json:"date"`
	Hardware string `json:"hardware"`
	Servers  string `json:"servers"`
	Flags    string `json:"flags"`
}

// A run is one measurement. The runs of a variant are in the order in which they were made.
type run struct {
	// Group sets apart the variants that are compared with each other, if an experiment has several such sets.
	Group   string `json:"group,omitempty"`
	Variant string `json:"variant"`
	// X is the variant as a number, where a plot has it on an axis.
	X float64 `json:"x,omitempty"`

	Load harness.Result `json:"load,omitzero"`
	Cost backlog.Result `json:"cost,omitzero"`
	Link roundTrips     `json:"link,omitzero"`
}

func readResults(dir string) (results, error) {
	path := filepath.Join(dir, resultsFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return results{}, err
	}
	var all results
	if err := json.Unmarshal(text, &all); err != nil {
		return nil, fmt.Errorf("%s is damaged; remove it, or choose another --out: %w", path, err)
	}
	kept := results{}
	for name, o := range all {
		if o != nil && len(o.Runs) > 0 {
			kept[name] = o
		}
	}
	return kept, nil
}

// save replaces the file in one step, so that an interruption leaves the runs so far.
func (r results) save(dir string) error {
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	path := filepath.Join(dir, resultsFile)
	if err := os.WriteFile(path+".new", append(text, '\n'), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// A series is the runs of one variant.
type series []run

// variants returns an experiment's series, in the order of their first runs.
func (r results) variants(experiment string) (all []series) {
	if r[experiment] == nil {
		return nil
	}
	for _, next := range r[experiment].Runs {
		i := slices.IndexFunc(all, func(s series) bool { return s[0].Group == next.Group && s[0].Variant == next.Variant })
		if i < 0 {
			i, all = len(all), append(all, nil)
		}
		all[i] = append(all[i], next)
	}
	return all
}

// find returns a series, which is empty if it has not been run.
func (r results) find(experiment, group, variant string) series {
	for _, s := range r.variants(experiment) {
		if s[0].Group == group && s[0].Variant == variant {
			return s
		}
	}
	return nil
}

func (s series) label() string {
	if s[0].Group == "" {
		return s[0].Variant
	}
	return s[0].Group + ": " + s[0].Variant
}
