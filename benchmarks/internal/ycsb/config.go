// Package ycsb runs YCSB's core workloads, built in or from YCSB's own property files.
package ycsb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/magiconair/properties"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxFileBytes  = 1 << 20
	maxScanLength = 10_000 // the most that Table.Scan returns
)

// Config is a workload's properties. Those that a file leaves out have YCSB's defaults.
type Config struct {
	Records, Operations     int64
	FieldCount, FieldLength int64
	WriteAllFields          bool
	HashKeys                bool
	Distribution            string
	// The shares of the operations, which need not add up to 1.
	Read, Update, Insert, Scan, ReadModifyWrite float64
	// A scan's length is between these, with the short ones likelier under ZipfianScans.
	MinScan, MaxScan int64
	ZipfianScans     bool
	// Under the hotspot distribution, this share of the operations goes to this share of the records.
	HotOperations, HotRecords float64

	// Ignored lists the properties that have no effect here.
	Ignored []string
}

// Parse reads property files in order, and then key=value overrides. A name that is no file
// may be that of a built-in workload.
func Parse(files, overrides []string) (Config, error) {
	p := parser{values: map[string]string{}}
	for _, file := range files {
		if err := p.readFile(file); err != nil {
			return Config{}, fmt.Errorf("%s: %w", file, err)
		}
	}
	for _, override := range overrides {
		key, value, ok := strings.Cut(override, "=")
		if !ok {
			return Config{}, fmt.Errorf("-p %q is not of the form key=value", override)
		}
		p.set(key, value)
	}
	return p.config()
}

type parser struct {
	values   map[string]string
	problems []error
}

func (p *parser) set(key, value string) {
	p.values[strings.ToLower(strings.TrimSpace(key))] = strings.Trim(strings.TrimSpace(value), `"'`)
}

func (p *parser) readFile(name string) error {
	// YCSB's own checkout has a folder named workloads.
	if info, err := os.Stat(name); builtIn[name] != "" && (err != nil || info.IsDir()) {
		for property := range strings.FieldsSeq(builtIn[name]) {
			key, value, _ := strings.Cut(property, "=")
			p.set(key, value)
		}
		return nil
	}
	file, err := os.Open(name)
	if err != nil {
		return fmt.Errorf("%w; the built-in workloads are %s", errors.Unwrap(err), BuiltIn)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(unicode.UTF8.NewDecoder())), maxFileBytes+1))
	switch {
	case err != nil:
		return err
	case len(text) > maxFileBytes:
		return fmt.Errorf("a workload file has at most %d bytes", maxFileBytes)
	case bytes.IndexByte(text, 0) >= 0:
		return errors.New("it is binary, or UTF-16 with no byte-order mark; save it as UTF-8")
	}
	loaded, err := (&properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}).LoadBytes(text)
	if err != nil {
		return err
	}
	if loaded.Len() == 0 {
		return errors.New("it sets no property")
	}
	for _, key := range loaded.Keys() {
		value, _ := loaded.Get(key)
		p.set(key, value)
	}
	return nil
}

// take removes a property and parses it. want says what a good value is.
func take[T any](p *parser, key string, fallback T, want string, parse func(string) (T, bool)) T {
	text, given := p.values[key]
	if !given {
		return fallback
	}
	delete(p.values, key)
	value, ok := parse(text)
	if !ok {
		p.problems = append(p.problems, fmt.Errorf("%s is %q, and must be %s", key, text, want))
		return fallback
	}
	return value
}

func (p *parser) count(key string, fallback, least, most int64) int64 {
	return take(p, key, fallback, fmt.Sprintf("a whole number from %d to %d", least, most), func(s string) (int64, bool) {
		n, err := strconv.ParseInt(s, 10, 64)
		return n, err == nil && n >= least && n <= most
	})
}

func (p *parser) share(key string, fallback float64) float64 {
	return take(p, key, fallback, "a number from 0 to 1, with a decimal point", func(s string) (float64, bool) {
		f, err := strconv.ParseFloat(s, 64)
		return f, err == nil && f >= 0 && f <= 1
	})
}

// choice takes one of some words. The first is the default.
func (p *parser) choice(key string, words ...string) string {
	return take(p, key, words[0], "one of "+strings.Join(words, ", "), func(s string) (string, bool) {
		return strings.ToLower(s), slices.Contains(words, strings.ToLower(s))
	})
}

func (p *parser) config() (Config, error) {
	c := Config{
		Records:         p.count("recordcount", 1000, 1, 100_000_000),
		Operations:      p.count("operationcount", 1000, 0, math.MaxInt32),
		FieldCount:      p.count("fieldcount", maxFields, 1, maxFields),
		FieldLength:     p.count("fieldlength", 100, stampLength, maxFieldLength),
		WriteAllFields:  p.choice("writeallfields", "false", "true") == "true",
		HashKeys:        p.choice("insertorder", "hashed", "ordered") == "hashed",
		Distribution:    p.choice("requestdistribution", "uniform", "zipfian", "latest", "hotspot"),
		Read:            p.share("readproportion", 0.95),
		Update:          p.share("updateproportion", 0.05),
		Insert:          p.share("insertproportion", 0),
		Scan:            p.share("scanproportion", 0),
		MinScan:         p.count("minscanlength", 1, 1, maxScanLength),
		MaxScan:         p.count("maxscanlength", 1000, 1, maxScanLength),
		ZipfianScans:    p.choice("scanlengthdistribution", "uniform", "zipfian") == "zipfian",
		ReadModifyWrite: p.share("readmodifywriteproportion", 0),
		HotOperations:   p.share("hotspotopnfraction", 0.8),
		HotRecords:      p.share("hotspotdatafraction", 0.2),
	}
	p.choice("readallfields", "true", "false") // every policy reads whole records
	p.choice("fieldlengthdistribution", "constant")
	take(p, "workload", "", "YCSB's CoreWorkload", func(s string) (string, bool) {
		return s, strings.HasSuffix(strings.ToLower(s), "coreworkload") || strings.EqualFold(s, "core")
	})
	if c.MinScan > c.MaxScan {
		p.problems = append(p.problems, fmt.Errorf("minscanlength is %d, and must be at most maxscanlength, which is %d", c.MinScan, c.MaxScan))
	}
	if c.Read+c.Update+c.Insert+c.Scan+c.ReadModifyWrite == 0 {
		p.problems = append(p.problems, errors.New("every proportion is 0"))
	}
	c.Ignored = slices.Sorted(maps.Keys(p.values))
	return c, errors.Join(p.problems...)
}
