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
	// target matches up to the table that a plain statement changes.
	target = regexp.MustCompile("(?i)^(?:(?:INSERT|REPLACE|MERGE)\\s+INTO|UPDATE|DELETE\\s+FROM)\\s+[\"`]?(\\w+)[\"`]?(?:\\s|\\(|$)")
	// values matches the rest of an insert with no subquery, no function and no conflict clause.
	values = regexp.MustCompile(`(?is)^INSERT[^()]*(?:\([^()]*\)\s*)?VALUES\s*\([^()]*\)$`)
)

// A Text is a statement's text.
type Text struct {
	// SQL lacks only what a file or an editor puts around it. The stores differ in what is a comment,
	// so those stay.
	SQL string
	// Table is the one that it changes, if that is plain to see.
	Table string
	// Appends says that it only inserts its arguments there.
	Appends bool
}

// Parse checks a statement's text.
func Parse(text string) (Text, error) {
	if len(text) > maxTextBytes || !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return Text{}, fmt.Errorf("its text must be at most %d bytes of UTF-8, without NUL", maxTextBytes)
	}
	const space = " \t\r\n"
	t := Text{SQL: strings.TrimLeft(strings.TrimRight(strings.TrimPrefix(text, "\ufeff"), ";"+space), space)}
	masked := quoted.ReplaceAllStringFunc(t.SQL, func(part string) string {
		if part[0] == '-' || part[0] == '/' {
			return strings.Repeat(" ", len(part))
		}
		return strings.Repeat("q", len(part))
	})
	start := len(masked) - len(strings.TrimLeft(masked, space))
	switch {
	case strings.Contains(strings.TrimRight(masked, ";"+space), ";"):
		return t, errors.New("it is more than one statement; declare each by itself, and run them in one session")
	case !changes.MatchString(masked[start:]):
		return t, errors.New("it must begin with INSERT, UPDATE, DELETE, REPLACE, MERGE or WITH")
	}
	if match := target.FindStringSubmatch(t.SQL[start:]); match != nil {
		t.Table, t.Appends = match[1], values.MatchString(t.SQL[start:]) && !strings.Contains(strings.ToUpper(masked), "SELECT")
	}
	return t, nil
}
