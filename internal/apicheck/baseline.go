package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// checkBaseline fails unless a file has exactly these lines.
func checkBaseline(path string, lines []string) error {
	baseline, err := readBaseline(path)
	if err != nil {
		return err
	}
	var problems []error
	if gone := without(baseline, lines); len(gone) > 0 {
		problems = append(problems, fmt.Errorf("these lines of %s were removed or changed, which breaks users; bring them back:\n- %s",
			path, strings.Join(gone, "\n- ")))
	}
	if added := without(lines, baseline); len(added) > 0 {
		problems = append(problems, fmt.Errorf("these are new; to support them for good, run `scripts/check-api --update`:\n+ %s",
			strings.Join(added, "\n+ ")))
	}
	return errors.Join(problems...)
}

// updateBaseline makes a file hold these lines. Unless it is forced, it leaves the file alone if that
// has any other: adding half of a change would keep both of its forms.
func updateBaseline(path string, lines []string, force bool) error {
	baseline, err := readBaseline(path)
	if err != nil {
		return err
	} else if !force && len(without(baseline, lines)) > 0 {
		return checkBaseline(path, lines)
	}
	sorted := slices.Compact(slices.Sorted(slices.Values(lines)))
	return os.WriteFile(path, []byte(strings.Join(sorted, "\n")+"\n"), 0o644)
}

func readBaseline(path string) ([]string, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' }), err
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Sorted(slices.Values(lines)), func(line string) bool { return slices.Contains(others, line) })
}
