package mysqlstore

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/cadsdb/cads/internal/schema"
)

var (
	plainName = regexp.MustCompile(`^\w+$`)
	// Under these collations, printable ASCII differs in nothing but letter case.
	// Those made for one language may equate more: I and J, or "aa" and "Aa" but not "aA".
	caseOnly = regexp.MustCompile(`^(latin1_swedish|(ascii|latin1|utf8|utf8mb3|utf8mb4)_(general|unicode|unicode_520|0900_a[is]|uca1400(_nopad)?_a[is]))(_nopad)?_ci$`)
	// Under these, printable ASCII is all distinct.
	caseSensitive = regexp.MustCompile(`_(general|0900_as|uca1400(_nopad)?_a[is])_cs$`)
)

// charsets sets what characters each text column can hold.
func (d *describer) charsets(ctx context.Context) error {
	for _, c := range d.Columns {
		if c.Charset == "" || c.Kind != schema.Text && c.Kind != schema.JSON {
			continue
		}
		switch c.Charset {
		case "utf8mb4":
		case "utf8", "utf8mb3":
			c.MaxRune = 0xFFFF
		default:
			if err := d.singleByte(ctx, c); err != nil {
				return err
			}
		}
	}
	return nil
}

// singleByte asks the server which characters a legacy charset has.
func (d *describer) singleByte(ctx context.Context, c *schema.Column) error {
	var width int
	err := d.session.Query(ctx, "SELECT MAXLEN FROM information_schema.CHARACTER_SETS WHERE CHARACTER_SET_NAME = ?", []any{c.Charset}, []any{&width}, nil)
	if err != nil {
		return err
	}
	if width != 1 || c.Charset == "swe7" || !plainName.MatchString(c.Charset) {
		c.Unusable = "CADS cannot check text against its charset, " + c.Charset + " (utf8mb4 would do)"
		return nil
	}
	upperHalf := make([]byte, 128)
	for i := range upperHalf {
		upperHalf[i] = byte(128 + i)
	}
	query := fmt.Sprintf("SELECT COALESCE(CONVERT(CONVERT(x'%x' USING %s) USING utf8mb4), '')", upperHalf, c.Charset)
	c.MaxRune = unicode.MaxASCII
	if c.MaxBytes > 0 {
		c.MaxChars, c.MaxBytes = c.MaxBytes, 0
	}
	return d.session.Query(ctx, query, nil, []any{&c.MoreRunes}, nil)
}

// collations sets how the text columns compare.
func (d *describer) collations(ctx context.Context) error {
	pads := map[string]bool{}
	for id, c := range d.Columns {
		collation := d.facts[id].collation
		if c.Kind != schema.Text {
			continue
		}
		switch c.Collation = schema.ByRules; {
		case strings.HasSuffix(collation, "_bin"):
			if strings.HasPrefix(c.Charset, "utf8") || c.Charset == "ascii" {
				c.Collation = schema.ByBytes
			}
		case caseOnly.MatchString(collation):
			if c.FoldCase, c.ASCIIKey = true, true; !strings.Contains(collation, "_u") && !strings.Contains(collation, "_0900") {
				c.Collation = schema.ByUpper
			}
		case caseSensitive.MatchString(collation):
			c.ASCIIKey = true
		default:
			c.NoKey = "CADS cannot tell which values are equal under " + collation + "; give the column a binary collation, such as utf8mb4_bin"
		}
		if c.NoKey != "" || !plainName.MatchString(collation+c.Charset) {
			continue
		}
		padded, known := pads[collation]
		if !known {
			query := fmt.Sprintf("SELECT CONVERT('a' USING %[1]s) COLLATE %[2]s = CONVERT('a ' USING %[1]s)", c.Charset, collation)
			if err := d.session.Query(ctx, query, nil, []any{&padded}, nil); err != nil {
				return err
			}
		}
		// A CHAR has no trailing spaces to fold.
		pads[collation], c.PadSpace, c.FoldSpace = padded, padded, padded && !c.Fixed
	}
	return nil
}
