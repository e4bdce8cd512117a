package configfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"
)

const maxFileBytes = 64 << 10

// read takes in the file. It returns an error only if that cannot be read at all.
func (l *loader) read() error {
	file, err := os.Open(l.path)
	if err != nil {
		return fmt.Errorf("the config file: %w", err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return fmt.Errorf("the config file: %w", err)
	} else if len(raw) > maxFileBytes {
		l.complain(place{origin: l.path}, "it is larger than the limit of %d KiB", maxFileBytes>>10)
		return nil
	}
	text, _, err := transform.String(encodingOf(raw).NewDecoder(), string(raw))
	if err != nil {
		return fmt.Errorf("the config file: %w", err)
	}
	l.parse(strings.TrimRight(strings.TrimLeft(text, "\ufeff"), "\x1a")) // DOS ends a file with that
	return nil
}

// encodingOf goes by the byte order mark or, as YAML specifies, by the zeros around the first letter.
// Bytes that are not of the encoding decode to utf8.RuneError, which does no harm in a comment.
func encodingOf(raw []byte) encoding.Encoding {
	head := string(append(bytes.Clone(raw[:min(len(raw), 4)]), "...."...))
	switch {
	case head[:2] == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case head[2:4] == "\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case head[:2] == "\xfe\xff", head[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case head[:2] == "\xff\xfe", head[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}

var (
	// The parser would refuse a tab even on a line with nothing else.
	blankLine = regexp.MustCompile(`(?m)^[\t\pZ]+(#|\r?$)`)
	// Text that is copied from a web page has no-break spaces, which YAML takes for letters.
	keyStart = regexp.MustCompile(`(?m)^\pZ*[\w.-]+\pZ*:\pZ*`)
)

func (l *loader) parse(text string) {
	l.lines = map[string]int{}
	text = keyStart.ReplaceAllStringFunc(blankLine.ReplaceAllString(text, "$1"), strings.NewReplacer("\u00a0", " ").Replace)
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for seen := false; ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			l.badSyntax(text, err)
			return
		}
		switch top := document.Content[0]; {
		case top.Tag == "!!null":
		case seen:
			l.complain(l.at(top), "a second YAML document begins; keep to one")
			return
		case top.Kind != yaml.MappingNode:
			l.complain(l.at(top), "this is not `key: value`, with a space after the colon")
		default:
			seen = true
			l.section("", top)
		}
	}
}

var (
	syntaxLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	anchorName = regexp.MustCompile(`'.*' `) // it may be a password that begins with *
	tabIndent  = regexp.MustCompile(`(?m)^ *\t[\t ]*[^\s#]`)
)

func (l *loader) badSyntax(text string, err error) {
	if tab := tabIndent.FindStringIndex(text); tab != nil {
		l.complain(place{l.path, 1 + strings.Count(text[:tab[0]], "\n")}, "YAML is indented with spaces, and this line has a tab")
		return
	}
	message, at := err.Error(), place{origin: l.path}
	if m := syntaxLine.FindStringSubmatch(message); m != nil {
		at.line, _ = strconv.Atoi(m[1]) // none, if it does not say
		message = message[len(m[0]):]
	}
	if strings.Contains(message, "anchor") {
		message = anchorName.ReplaceAllString(message, "")
	} else if strings.HasPrefix(message, "found ") || strings.HasPrefix(message, "mapping ") {
		at.line = max(at.line, 1) // the scanner does not number the first
	}
	l.complain(at, "bad YAML: %s", message)
}

func (l *loader) at(n *yaml.Node) place { return place{l.path, n.Line} }

// section descends only into the sections that there are, so aliases cannot multiply its work.
func (l *loader) section(prefix string, mapping *yaml.Node) {
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		name, at, value := prefix+mapping.Content[i].Value, l.at(mapping.Content[i]), mapping.Content[i+1]
		if value.Kind == yaml.AliasNode {
			value = value.Alias
		}
		switch k, section := findKey(name), findSection(name); {
		case k != nil:
			l.entry(k, value, at)
		case section == "":
			l.unknown(name, at)
		case value.Kind == yaml.MappingNode && l.lines[section] > 0:
			l.complain(at, "%s is given already, on line %d", section, l.lines[section])
		case value.Kind == yaml.MappingNode:
			l.lines[section] = at.line
			l.section(section+".", value)
		case value.Tag != "!!null":
			l.complain(at, "%s is a section; indent its keys below it", section)
		}
	}
}

func (l *loader) entry(k *key, value *yaml.Node, at place) {
	switch first := l.lines[k.name]; {
	case first > 0:
		l.complain(at, "%s is given already, on line %d", k.name, first)
		return
	case value.Kind != yaml.ScalarNode:
		l.complain(at, "%s takes one value, not a list or a section", k.name)
	case value.Tag == "!!null":
		l.complain(at, "%s has no value; give one, or leave the key out", k.name)
	case strings.ContainsRune(value.Value, utf8.RuneError):
		l.complain(at, "%s has bytes that are not UTF-8; save the file as UTF-8", k.name)
	case k.name == "namespace" && !norm.NFC.IsNormalString(value.Value):
		l.complain(at, "namespace has combining accents, so it is not the name that it looks like; type it again or, if that is meant, set %s", k.variable())
	case strings.Contains(value.Value, "${"):
		l.complain(at, "%s: variables are not expanded; set %s instead", k.name, k.variable())
	default:
		l.set(k, value.Value, at)
	}
	l.lines[k.name] = at.line
}
