package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

const times = "×"

// A column is the median of a measure.
type column struct {
	heading string
	of      measure
}

var loadColumns = []column{{"Sustained ops/s", sustained}, {"Acknowledged ops/s", acked}, {"p50, µs", p50}, {"p99, µs", p99}}

func withLoad(more ...column) []column { return slices.Concat(loadColumns, more) }

// markdown returns tables.md.
func (r results) markdown() string {
	var b strings.Builder
	b.WriteString("# Benchmark report\n\n")
	r.writeSettings(&b)
	b.WriteString("\nEach figure is a median, with its range in brackets. A ratio is taken run by run, and is of sustained throughput " +
		"unless it says otherwise. Every run passed its checks.\n\n## Targets\n\n")
	writeRow(&b, "Measure", "Target", "Figure", "Runs", "Verdict")
	b.WriteString("|---|---|--:|--:|---|\n")
	for _, t := range r.targets() {
		writeRow(&b, t.name, t.wanted(), t.figure.text(t.unit), strconv.Itoa(t.figure.n), t.verdict())
	}
	for _, e := range experiments {
		if r[e.name] != nil {
			r.writeExperiment(&b, e)
		}
	}
	return b.String()
}

// writeSettings gives each setting once, and names its experiments if they do not all share it.
func (r results) writeSettings(b *strings.Builder) {
	var settings []setting
	names := map[setting][]string{}
	for _, e := range experiments {
		if o := r[e.name]; o != nil {
			if names[o.Setting] == nil {
				settings = append(settings, o.Setting)
			}
			names[o.Setting] = append(names[o.Setting], e.name)
		}
	}
	for _, s := range settings {
		fmt.Fprintf(b, "- `cadsbench report %s` on %s", s.Flags, s.Date)
		if len(settings) > 1 {
			fmt.Fprintf(b, ", for %s", strings.Join(names[s], ", "))
		}
		fmt.Fprintf(b, "\n  - Hardware, shared by the client and the servers: %s\n  - Servers, unless an experiment says otherwise: %s\n", s.Hardware, s.Servers)
	}
}

func (r results) writeExperiment(b *strings.Builder, e experiment) {
	fmt.Fprintf(b, "\n## %s\n\n%s\n\n", e.title, strings.TrimSpace(fmt.Sprintf("`--only %s`. %s", e.name, e.note)))
	all := r.variants(e.name)
	rated := sustained(all[0][0]) > 0
	headings := []string{"Variant", "Runs"}
	for _, c := range e.columns {
		headings = append(headings, c.heading)
	}
	if rated {
		headings = append(headings, "Ratio")
	}
	writeRow(b, headings...)
	b.WriteString("|---|" + strings.Repeat("--:|", len(headings)-1) + "\n")
	for _, s := range all {
		cells := []string{s.label(), strconv.Itoa(len(s))}
		for _, c := range e.columns {
			cells = append(cells, number(s.spread(c.of).median))
		}
		if base := e.baselineOf(r, s); rated && base != nil && base.label() == s.label() {
			cells = append(cells, "baseline")
		} else if rated {
			cells = append(cells, s.over(base, sustained).text(times))
		}
		writeRow(b, cells...)
	}
}

func writeRow(b *strings.Builder, cells ...string) {
	b.WriteString("| " + strings.Join(cells, " | ") + " |\n")
}

// text gives the median, and the range if there are several values.
func (s spread) text(unit string) string {
	format := number
	if unit == times {
		format = func(v float64) string { return strconv.FormatFloat(v, 'f', 2, 64) }
	}
	switch s.n {
	case 0:
		return ""
	case 1:
		return format(s.median) + unit
	}
	return fmt.Sprintf("%s%s (%s to %s)", format(s.median), unit, format(s.low), format(s.high))
}

// number gives three significant digits or the whole part, with commas between the thousands.
func number(v float64) string {
	if math.Abs(v) < 100 {
		return strconv.FormatFloat(v, 'g', 3, 64)
	}
	digits := strconv.FormatFloat(v, 'f', 0, 64)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
