// Package secret takes passwords out of text that is about to be shown.
//
// Its invariant: where it cannot tell where a password ends, it hides too much.
package secret

import (
	"regexp"
	"strings"
)

const mask = "xxxxx"

var (
	option = regexp.MustCompile(`(?i)((?:passw|pwd|secret|token|authMechanismProperties)[\w-]*=)[^&]*`)
	word   = regexp.MustCompile(`\S+`)
)

// HideURL masks the password and the secret options of one URL or DSN, well formed or not.
func HideURL(address string) string {
	start := 0
	if scheme, _, ok := strings.Cut(address, "://"); ok && !strings.Contains(scheme, "@") {
		start = len(scheme) + len("://")
	}
	if at := strings.LastIndexByte(address, '@'); at >= start {
		user, _, hasPassword := strings.Cut(address[start:at], ":")
		switch {
		case option.MatchString(address[start:at]): // the @ may be inside that option
			return address[:start] + mask
		case hasPassword:
			address = address[:start] + user + ":" + mask + address[at:]
		}
	}
	return option.ReplaceAllString(address, "${1}"+mask)
}

var spaced = regexp.MustCompile(`://[^\s:/@]*:[^@/]*\s[^@/]*@`)

// Hide does the same for each URL in a message.
func Hide(text string) string {
	return word.ReplaceAllStringFunc(spaced.ReplaceAllStringFunc(text, HideURL), HideURL)
}
