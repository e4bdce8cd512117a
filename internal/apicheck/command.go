package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	verbPattern = regexp.MustCompile(`(?m)^  (\S+)`)
	flagPattern = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S)?`)
)

// commandLines describes the verbs and flags of cads, as its help shows them.
func commandLines(ctx context.Context) (_ []string, err error) {
	dir, err := os.MkdirTemp("", "cads-api-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	binary := filepath.Join(dir, "cads")
	if _, err := output(ctx, "go", "build", "-ldflags=-s", "-o", binary, module+"/cmd/cads"); err != nil {
		return nil, err
	}
	return verbLines(ctx, binary, nil)
}

func verbLines(ctx context.Context, binary string, path []string) ([]string, error) {
	help, err := output(ctx, binary, append(slices.Clone(path), "--help")...)
	if err != nil {
		return nil, err
	}
	head := strings.Join(append([]string{"cmd cads"}, path...), " ")
	lines := []string{head}
	for _, match := range flagPattern.FindAllStringSubmatch(section(help, "Flags")+"\n"+section(help, "Global Flags"), -1) {
		value := ""
		if match[3] != "" {
			value = " VALUE"
		}
		for _, name := range match[1:3] {
			if name != "" && match[2] != "--help" {
				lines = append(lines, head+", flag "+name+value)
			}
		}
	}
	for _, match := range verbPattern.FindAllStringSubmatch(section(help, "Available Commands"), -1) {
		more, err := verbLines(ctx, binary, append(slices.Clone(path), match[1]))
		if err != nil {
			return nil, err
		}
		lines = append(lines, more...)
	}
	return lines, nil
}

func section(help, title string) string {
	_, text, _ := strings.Cut(help, "\n"+title+":\n")
	text, _, _ = strings.Cut(text, "\n\n")
	return text
}
