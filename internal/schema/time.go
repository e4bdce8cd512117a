package schema

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const timeLayout = "2006-01-02 15:04:05.999999999"

// FromTime makes a time canonical. It drops the digits that the column cannot
// keep, so that it does not matter whether the store would round or truncate. A
// date is the calendar day in the time's own location.
func (c *Column) FromTime(t time.Time, loc *time.Location) (string, error) {
	layout := time.DateOnly
	switch c.Kind {
	case Date:
	case Time:
		if !c.WallClock || t.IsZero() {
			loc = time.UTC
		}
		layout, t = timeLayout, t.Truncate(time.Duration(math.Pow10(9-c.Scale))).In(loc)
	case Text:
		layout = time.RFC3339Nano
	default:
		return "", c.WrongType("a time")
	}
	if t.Year() < 1 || t.Year() > 9999 {
		return "", errors.New("out of range: the year must be 1 to 9999")
	}
	s := t.Format(layout)
	if c.Kind == Text {
		return c.text(s)
	}
	if c.Latest != "" && (s < c.Earliest || s > c.Latest) {
		return "", fmt.Errorf("out of range: %s holds %s to %s UTC", c.Type, c.Earliest, c.Latest)
	}
	return s, nil
}

// IsInfinity reports whether a canonical time is one of PostgreSQL's two infinities.
func (c *Column) IsInfinity(s string) bool {
	return c.Infinite && (s == "infinity" || s == "-infinity")
}

// ToTime reads a canonical time. MySQL's zero date is Go's zero time.
func (c *Column) ToTime(s string, loc *time.Location) (time.Time, error) {
	if strings.HasPrefix(s, "0000-00-00") || s == "0001-01-01 00:00:00" || s == "0001-01-01" {
		return time.Time{}, nil
	}
	if !c.WallClock {
		loc = time.UTC
	}
	return ParseTime(s, loc)
}

// The canonical layouts come first. The others are what SQLite's drivers write.
var timeLayouts = []string{
	timeLayout, time.DateOnly, time.RFC3339Nano,
	timeLayout + "Z07:00", timeLayout + " -0700 MST", timeLayout + " -0700 -0700",
	"2006-01-02T15:04:05.999999999", "2006-01-02 15:04", "2006-01-02T15:04",
}

// ParseTime reads a time or a date. One with no offset is taken to be in loc.
func ParseTime(s string, loc *time.Location) (time.Time, error) {
	s, _, _ = strings.Cut(s, " m=") // the monotonic reading that Time.String adds
	for _, layout := range timeLayouts {
		if t, err := time.ParseInLocation(layout, s, loc); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("wrong type: the value is not a date or a time")
}

var clockPattern = regexp.MustCompile(`^(-?)(\d{1,3}):([0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?$`)

// clock makes a TIME canonical. Min and Max bound it, in seconds.
func (c *Column) clock(s string) (string, error) {
	parts := clockPattern.FindStringSubmatch(s)
	if parts == nil {
		return "", errors.New("wrong type: the value is not a time of the form 15:04:05")
	}
	var hms [3]int64
	for i := range hms {
		hms[i], _ = strconv.ParseInt(parts[2+i], 10, 64) // the pattern lets only digits through
	}
	sign, seconds := parts[1], hms[0]*3600+hms[1]*60+hms[2]
	fraction := strings.TrimRight("."+parts[5][:min(len(parts[5]), c.Scale)], "0")
	if fraction = strings.TrimSuffix(fraction, "."); seconds == 0 && fraction == "" {
		sign = ""
	}
	if limit := int64(c.Max); seconds > limit || seconds == limit && fraction != "" || sign != "" && c.Min == 0 {
		return "", c.outOfRange()
	}
	return fmt.Sprintf("%s%02d:%02d:%02d%s", sign, hms[0], hms[1], hms[2], fraction), nil
}
