package dml

import (
	"regexp"
	"strconv"
	"strings"
)

// onlyParameters matches the end of an insert whose values are all parameters.
var onlyParameters = regexp.MustCompile(`(?i)\sVALUES\s*(\(\s*(?:\?|\$\d+)(?:\s*,\s*(?:\?|\$\d+))*\s*\))$`)

// An Insert is a statement that inserts one row of its arguments, in order, and can be made to insert many.
type Insert struct {
	head     string
	columns  int
	numbered bool
}

// PlainInsert returns a statement as an Insert, or nil if it is anything more.
func PlainInsert(text string) *Insert {
	match := onlyParameters.FindStringSubmatchIndex(text)
	if match == nil || !values.MatchString(text) || strings.ContainsAny(text[:match[2]], "?$#-/") {
		return nil
	}
	row := strings.Join(strings.Fields(text[match[2]:]), "")
	insert := &Insert{head: text[:match[2]], columns: strings.Count(row, ",") + 1, numbered: strings.Contains(row, "$")}
	if insert.Of(1) != insert.head+row {
		return nil
	}
	return insert
}

// Of returns the text for some rows.
func (i *Insert) Of(rows int) string {
	text := []byte(i.head)
	for n := range rows * i.columns {
		switch {
		case n == 0:
			text = append(text, '(')
		case n%i.columns == 0:
			text = append(text, "),("...)
		default:
			text = append(text, ',')
		}
		if i.numbered {
			text = strconv.AppendInt(append(text, '$'), int64(n+1), 10)
		} else {
			text = append(text, '?')
		}
	}
	return string(append(text, ')'))
}
