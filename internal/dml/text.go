// Package dml checks the text and the arguments of named statements.
//
// Its invariant: what it passes is one statement that changes rows, which a store can run
// inside a transaction, and arguments never become part of its text.
package dml

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

const maxTextBytes = 64 << 10

var (
	// quoted matches what a semicolon can hide in.
	quoted  = regexp.MustCompile("(?s)'[^']*'|\"[^\"]*\"|`[^`]*`|\\[[^\\]]*\\]|--[^\n]*|/\\*.*?\\*/")
	changes = regexp.MustCompile(`(?i)^(INSERT|UPDATE|DELETE|REPLACE|MERGE|WITH)\b`)
	// appends matches an insert with no subquery, no function and no conflict clause.
	appends = regexp.MustCompile("(?is)^INSERT\\s+INTO\\s+(?:[\\w\"`]+\\.)?[\"`]?(\\w+)[\"`]?\\s*(?:\\([^()]*\\))?\\s*VALUES\\s*\\([^()]*\\)$")
)

// Clean returns a statement without what a file or an editor puts around it. If it only inserts
// its arguments, into is that table's name in lower case.
func Clean(text string) (clean, into string, err error) {
	if len(text) > maxTextBytes || !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return "", "", fmt.Errorf("its text must be at most %d bytes of UTF-8, without NUL", maxTextBytes)
	}
	text = strings.TrimPrefix(text, "\ufeff")
	masked := quoted.ReplaceAllStringFunc(text, func(part string) string {
		if part[0] == '-' || part[0] == '/' {
			return strings.Repeat(" ", len(part))
		}
		return strings.Repeat("q", len(part))
	})
	end := len(strings.TrimRight(masked, "; \t\r\n"))
	start := end - len(strings.TrimLeft(masked[:end], " \t\r\n"))
	switch clean, masked = text[start:end], masked[start:end]; {
	case strings.Contains(masked, ";"):
		return "", "", errors.New("it is more than one statement; declare each by itself, and run them in one session")
	case !changes.MatchString(masked):
		return "", "", errors.New("it must begin with INSERT, UPDATE, DELETE, REPLACE, MERGE or WITH")
	}
	if match := appends.FindStringSubmatch(clean); match != nil {
		into = strings.ToLower(match[1])
	}
	return clean, into, nil
}
