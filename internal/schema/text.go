package schema

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"
)

func (c *Column) text(s string) (string, error) {
	if c.Fixed {
		s = strings.TrimRight(s, " ")
	}
	if err := c.checkCharset(s); err != nil {
		return "", err
	}
	if c.MaxChars > 0 && len(s) > c.MaxChars {
		if n := utf8.RuneCountInString(s); n > c.MaxChars {
			return "", fmt.Errorf("too long: %d characters, and %s holds %d", n, c.Type, c.MaxChars)
		}
	}
	return s, c.checkBytes(s)
}

func (c *Column) checkCharset(s string) error {
	if !utf8.ValidString(s) {
		return errors.New("the text is not valid UTF-8; use a binary column for raw bytes")
	}
	if c.NoNUL && strings.IndexByte(s, 0) >= 0 {
		return errors.New("the store's text cannot hold the NUL character")
	}
	if c.MaxRune == 0 {
		return nil
	}
	for _, r := range s {
		if r > c.MaxRune && !strings.ContainsRune(c.MoreRunes, r) {
			return fmt.Errorf("the charset %s cannot hold %U", c.Charset, r)
		}
	}
	return nil
}

func (c *Column) checkBytes(s string) error {
	if c.MaxBytes > 0 && len(s) > c.MaxBytes {
		return fmt.Errorf("too long: %d bytes, and %s holds %d", len(s), c.Type, c.MaxBytes)
	}
	return nil
}

func (c *Column) bytes(s string) (string, error) {
	if c.Fixed && len(s) < c.MaxBytes {
		s += strings.Repeat("\x00", c.MaxBytes-len(s))
	}
	return s, c.checkBytes(s)
}

func (c *Column) label(s string) (string, error) {
	if !slices.Contains(c.Labels, s) {
		return "", fmt.Errorf("out of range: the enum's labels are %q", c.Labels)
	}
	return s, nil
}

func (c *Column) uuid(s string) (string, error) {
	id, err := uuid.Parse(s)
	if len(s) == len(id) && !isPrintable(s) {
		id, err = uuid.FromBytes([]byte(s))
	}
	if err != nil {
		return "", errors.New("wrong type: the value is not a UUID")
	}
	return c.FromUUID(id)
}

// FromUUID makes a UUID canonical.
func (c *Column) FromUUID(id uuid.UUID) (string, error) {
	if c.SwapsUUID && id[6]&-id[8]&0x80 != 0 {
		return "", errors.New("out of range: MariaDB's UUID type refuses this combination of version and variant")
	}
	return id.String(), nil
}

func objectID(s string) (string, error) {
	if id, err := hex.DecodeString(s); err != nil || len(id) != 12 {
		return "", errors.New("wrong type: the value is not an ObjectID")
	}
	return strings.ToLower(s), nil
}

func isPrintable(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] > '~' {
			return false
		}
	}
	return true
}
