package testenv

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var extendFlag = flag.Bool("extend", false, "add what is new to the baselines in api/")

// Drift returns the lines that only a baseline has, and those that only the present has.
func Drift(baseline, present []string) (gone, added []string) {
	only := func(in, other []string) []string {
		return slices.DeleteFunc(slices.Clone(in), func(line string) bool { return slices.Contains(other, line) })
	}
	return only(baseline, present), only(present, baseline)
}

// Baseline fails the test unless a file has just these lines. With -extend it adds the new ones. It
// never removes any.
func Baseline(t *testing.T, path string, present []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	Must(t, err)
	baseline := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	gone, added := Drift(baseline, present)
	if len(gone) > 0 {
		t.Errorf("users' programs may depend on these, which have been changed or removed:\n%s", strings.Join(gone, "\n"))
	}
	if *extendFlag {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(baseline, added))))
		Must(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o600))
	} else if len(added) > 0 {
		t.Errorf("these are new; if they can be kept for good, run this test with -extend:\n%s", strings.Join(added, "\n"))
	}
}
