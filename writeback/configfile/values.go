package configfile

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// A setter parses a key's text into a file, and returns it as it is shown.
type setter func(f *File, text string) (shown string, err error)

// wholeNumber leaves out 20,000 and 20.000, which mean twenty in some countries.
var wholeNumber = regexp.MustCompile(`^([+-]?\d+(?:_\d+)*)(?:\.0)?$`)

func integer(field func(*File) *int, least, most int) setter {
	return func(f *File, text string) (string, error) {
		if m := wholeNumber.FindStringSubmatch(text); m != nil {
			if n, err := strconv.Atoi(strings.ReplaceAll(m[1], "_", "")); err == nil && least <= n && n <= most {
				*field(f) = n
				return strconv.Itoa(n), nil
			}
		}
		return "", fmt.Errorf("%s is not a whole number from %d to %d, in plain digits", quote(text), least, most)
	}
}

func boolean(field func(*File) *bool) setter {
	return func(f *File, text string) (string, error) {
		at := slices.Index([]string{"false", "true", "no", "yes", "off", "on", "0", "1"}, strings.ToLower(text))
		if at < 0 {
			return "", fmt.Errorf("%s is not true or false", quote(text))
		}
		*field(f) = at%2 == 1
		return strconv.FormatBool(*field(f)), nil
	}
}

// choice takes the names in the order of their constants.
func choice[T ~int](field func(*File) *T, names ...string) setter {
	return func(f *File, text string) (string, error) {
		at := slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(text) })
		if at < 0 {
			return "", fmt.Errorf("%s is not one of %s", quote(text), strings.Join(names, ", "))
		}
		*field(f) = T(at)
		return names[at], nil
	}
}

// unitSpace is a space between a number and its unit, or after the unit.
var unitSpace = regexp.MustCompile(`(\d)\pZ+(\pL)|(\pL)\pZ+(\d)`)

func duration(field func(*File) *time.Duration, least, most time.Duration) setter {
	return func(f *File, text string) (string, error) {
		d, err := time.ParseDuration(unitSpace.ReplaceAllString(strings.ToLower(text), "$1$2$3$4"))
		if err != nil {
			return "", fmt.Errorf("%s is not a time with a unit, such as 250ms, 30s, 5m or 24h", quote(text))
		} else if d < least || d > most {
			return "", fmt.Errorf("%s is not from %s to %s", quote(text), showDuration(least), showDuration(most))
		}
		*field(f) = d
		return showDuration(d), nil
	}
}

// durationOr also takes a word for zero.
func durationOr(word string, field func(*File) *time.Duration, least, most time.Duration) setter {
	return zeroOr(word, field, duration(field, least, most))
}

func integerOr(word string, field func(*File) *int, least, most int) setter {
	return zeroOr(word, field, integer(field, least, most))
}

func zeroOr[N int | time.Duration](word string, field func(*File) *N, set setter) setter {
	return func(f *File, text string) (string, error) {
		if strings.EqualFold(text, word) {
			*field(f) = 0
			return word, nil
		}
		shown, err := set(f, text)
		if err != nil {
			return "", fmt.Errorf("%w; nor is it %s", err, word)
		}
		return shown, nil
	}
}

var zeroUnits = regexp.MustCompile(`(h)0m0s$|(m)0s$`)

func showDuration(d time.Duration) string { return zeroUnits.ReplaceAllString(d.String(), "$1$2") }

// size is stricter than package humanize, which would read 1,5GB as 15GB.
var size = regexp.MustCompile(`(?i)^(\d+\pZ*b?|\d+(\.\d{1,2})?\pZ*[kmgt]i?b?)$`)

// bytesOr takes a size, or one of some words, which stand for 0, -1 and so on.
func bytesOr(field func(*File) *int64, words ...string) setter {
	return func(f *File, text string) (string, error) {
		if i := slices.Index(words, strings.ToLower(text)); i >= 0 {
			*field(f) = int64(-i)
			return words[i], nil
		}
		n, err := humanize.ParseBytes(text)
		if err != nil || !size.MatchString(text) || n == 0 || n > math.MaxInt64 {
			return "", fmt.Errorf("%s is not a size above zero, such as 256MiB or 1.5GB; nor is it %s", quote(text), strings.Join(words, " or "))
		}
		*field(f) = int64(n)
		unit, units := 0, []string{"B", "KiB", "MiB", "GiB", "TiB"}
		for ; n%1024 == 0 && unit < len(units)-1; unit++ {
			n /= 1024
		}
		return strconv.FormatUint(n, 10) + units[unit], nil
	}
}

func setNamespace(f *File, text string) (string, error) {
	if text == "" || len(text) > 128 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("it must be 1 to 128 bytes of UTF-8, with no control characters")
	}
	f.Config.Namespace = text
	return text, nil
}
