package sqlstore

import (
	"regexp"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
)

const (
	namePattern   = "(`[^`]+`|\"[^\"]+\"|[A-Za-z_]\\w*)"
	numberPattern = `'?((?:-\s*)?\d+(?:\.\d+)?)'?` // MySQL prints -(1)
)

var (
	// What the stores add when they print a simple condition, and does not change it.
	integerCast = regexp.MustCompile(`('-?\d+'|\(\d+\))::(?:integer|bigint|smallint)\b`)
	domainCast  = regexp.MustCompile(`\(` + namePattern + `\)::(?:integer|bigint|smallint)\b`)
	checkNoise  = regexp.MustCompile("`[^`]*`|\"[^\"]*\"|::numeric\\b|[()]")
	comparison  = regexp.MustCompile(`(?i)^\s*` + namePattern + `\s*(?:(>=|<=|>|<)\s*` + numberPattern +
		`|\sbetween\s+` + numberPattern + `\s+and\s+` + numberPattern + `)\s*(?:$|\band\b)`)
)

// AddCheck notes a CHECK constraint. If it only compares columns with numbers, joined by
// AND, it becomes bounds on those columns, and so is enforced before a write is
// acknowledged. Any other is left to the store. proven says that the existing rows meet it.
func (d *Description) AddCheck(condition string, proven bool) {
	d.Checked = true
	condition = domainCast.ReplaceAllStringFunc(condition, func(cast string) string {
		name := domainCast.FindStringSubmatch(cast)[1]
		if c := d.Find(strings.Trim(name, `"`)); c != nil && c.Kind == schema.Int { // any other would be rounded
			return "(" + name + ")"
		}
		return cast
	})
	rest := checkNoise.ReplaceAllStringFunc(integerCast.ReplaceAllString(condition, "$1"), func(noise string) string {
		if noise[0] == '`' || noise[0] == '"' {
			return noise
		}
		return " "
	})
	var terms [][]string
	for strings.TrimSpace(rest) != "" {
		term := comparison.FindStringSubmatch(rest)
		if term == nil {
			return
		}
		terms, rest = append(terms, term), rest[len(term[0]):]
	}
	for _, term := range terms {
		c := d.Find(strings.Trim(term[1], "`\""))
		if c == nil {
			continue
		}
		bound := func(operator, number string) { c.Bound(operator, strings.Join(strings.Fields(number), "")) }
		if c.Unproven = c.Unproven || !proven; term[2] != "" {
			bound(term[2], term[3])
		} else {
			bound(">=", term[4])
			bound("<=", term[5])
		}
	}
}
