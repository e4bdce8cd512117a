package schema

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A JSONStyle is what a store does to a JSON document.
type JSONStyle string

// The styles.
const (
	JSONVerbatim JSONStyle = ""        // keeps the text
	JSONAffinity JSONStyle = "numeric" // keeps the text, unless all of it is a number (SQLite)
	JSONExact    JSONStyle = "exact"   // sorts keys and respaces; numbers are decimals (jsonb)
	JSONDoubles  JSONStyle = "doubles" // the same, but numbers are 64-bit integers or doubles (MySQL)
)

// maxJSONDepth is the deepest nesting that every store takes. MariaDB sets it.
const maxJSONDepth = 31

var jsonEscape = regexp.MustCompile(`(?i)\\(?:ud[89ab]..\\ud[c-f]..|u....|.)`)

func (c *Column) json(s string) (string, error) {
	if jsonDepth(s) > maxJSONDepth {
		return "", fmt.Errorf("the JSON is nested more than %d deep", maxJSONDepth)
	}
	if !json.Valid([]byte(s)) {
		return "", errors.New("wrong type: the value is not valid JSON")
	}
	if _, err := c.text(s); err != nil {
		return "", err
	}
	for _, escape := range jsonEscape.FindAllString(s, -1) {
		if len(escape) == len(`\u0000`) && strings.ContainsAny(escape[2:3], "dD") && escape[3] >= '8' {
			return "", errors.New("the JSON has half of a surrogate pair")
		}
	}
	switch c.JSONStyle {
	case JSONVerbatim:
		return s, nil
	case JSONAffinity:
		return bareNumber(s)
	default:
		return c.rewriteJSON(s)
	}
}

func jsonDepth(s string) (deepest int) {
	depth, quoted := 0, false
	for i := 0; i < len(s); i++ {
		switch b := s[i]; {
		case b == '"':
			quoted = !quoted
		case quoted && b == '\\':
			i++
		case quoted:
		case b == '[' || b == '{':
			depth++
			deepest = max(deepest, depth)
		case b == ']' || b == '}':
			depth--
		}
	}
	return deepest
}

// bareNumber spells a document that is only a number as SQLite will return it.
func bareNumber(s string) (string, error) {
	number := strings.TrimSpace(s)
	if !strings.ContainsAny(number[:1], "-0123456789") {
		return s, nil
	}
	if n, err := strconv.ParseInt(number, 10, 64); err == nil {
		return strconv.FormatInt(n, 10), nil
	}
	return (&Column{Type: "bare JSON number", Scale: FreeScale, Digits: 15}).decimal(number)
}

func (c *Column) rewriteJSON(s string) (string, error) {
	decoder := json.NewDecoder(strings.NewReader(s))
	decoder.UseNumber()
	var document any
	if err := decoder.Decode(&document); err != nil {
		return "", err
	}
	p := jsonPrinter{column: c}
	p.value(document)
	return p.String(), p.err
}

// A jsonPrinter prints a document the way the binary JSON types do.
type jsonPrinter struct {
	strings.Builder
	column *Column
	err    error
}

func (p *jsonPrinter) value(v any) {
	if p.err == nil && p.Len() > MaxValueBytes {
		p.err = fmt.Errorf("too long: as the store spells it, the JSON is over the limit of %d bytes", MaxValueBytes)
	}
	if p.err != nil {
		return
	}
	switch v := v.(type) {
	case nil:
		p.WriteString("null")
	case bool:
		p.WriteString(strconv.FormatBool(v))
	case json.Number:
		p.number(string(v))
	case string:
		p.text(v)
	case []any:
		p.list('[', ']', len(v), func(i int) { p.value(v[i]) })
	case map[string]any:
		keys := slices.SortedFunc(maps.Keys(v), func(a, b string) int {
			return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
		})
		p.list('{', '}', len(keys), func(i int) {
			p.text(keys[i])
			p.WriteString(": ")
			p.value(v[keys[i]])
		})
	}
}

func (p *jsonPrinter) list(open, shut byte, n int, item func(int)) {
	p.WriteByte(open)
	for i := range n {
		if i > 0 {
			p.WriteString(", ")
		}
		item(i)
	}
	p.WriteByte(shut)
}

func (p *jsonPrinter) number(s string) {
	_, notInt := strconv.ParseInt(s, 10, 64)
	_, notUint := strconv.ParseUint(s, 10, 64)
	if p.column.JSONStyle == JSONDoubles && notInt != nil && notUint != nil {
		f, err := strconv.ParseFloat(s, 64)
		if err != nil {
			p.err = errors.New("out of range: a number in the JSON does not fit a double")
			return
		}
		if s = strconv.FormatFloat(f, 'f', -1, 64); !strings.Contains(s, ".") {
			s += ".0"
		}
	}
	d, err := parseDecimal(s)
	if err != nil {
		p.err = err
		return
	}
	p.WriteString(plain(d))
}

func (p *jsonPrinter) text(s string) {
	p.err = cmp.Or(p.err, p.column.checkCharset(s))
	p.WriteByte('"')
	for i := range len(s) {
		if short := strings.IndexByte("\"\\\b\f\n\r\t", s[i]); short >= 0 {
			p.WriteByte('\\')
			p.WriteByte(`"\bfnrt`[short])
		} else if s[i] < ' ' {
			fmt.Fprintf(p, `\u%04x`, s[i])
		} else {
			p.WriteByte(s[i])
		}
	}
	p.WriteByte('"')
}
