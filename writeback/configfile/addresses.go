package configfile

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/address"
	"github.com/cadsdb/cads/internal/secret"
)

// tidyURL puts the scheme in lower case. It refuses a password that would be cut short, as a part of it
// would then be taken for the host or the port, and be looked up and quoted in errors.
func tidyURL(text string) (string, error) {
	scheme, rest, _ := strings.Cut(text, ":")
	if scheme = strings.ToLower(scheme); scheme != "sqlite" {
		authority := strings.TrimPrefix(rest, "//")
		if end := strings.IndexAny(authority, "/?#"); end >= 0 && strings.Contains(authority[end:], "@") {
			return "", errors.New("the URL has an @ after its host; write / ? # and @ in a password or an option as %2F %3F %23 and %40")
		}
	}
	return scheme + ":" + rest, nil
}

func setRedis(f *File, text string) (_ string, err error) {
	if text, err = tidyURL(text); err == nil {
		f.Config.Redis, err = address.Redis(text)
	}
	return secret.HideURL(text), err
}

// setStore leaves the URL's options to its driver.
func setStore(f *File, text string) (_ string, err error) {
	if text, err = tidyURL(text); err != nil {
		return "", err
	}
	scheme, rest, _ := strings.Cut(text, ":")
	_, err = url.Parse(text)
	switch located := strings.HasPrefix(rest, "//"); {
	case scheme == "sqlite" && strings.Trim(rest, "/") != "":
	case located && slices.Contains([]string{"mongodb", "mongodb+srv", "postgres", "postgresql"}, scheme): // package url cannot parse a list of hosts
	case located && err == nil && (scheme == "mysql" || scheme == "mariadb"):
	default:
		return "", errors.New("the store URL is not of the form " + address.StoreForms)
	}
	f.StoreURL = text
	return secret.HideURL(text), nil
}

func setListen(f *File, text string) (string, error) {
	if strings.EqualFold(text, "none") {
		f.Worker.Listen = ""
		return "none", nil
	}
	_, port, err := net.SplitHostPort(text)
	if _, notPort := strconv.ParseUint(port, 10, 16); err != nil || notPort != nil {
		return "", fmt.Errorf("%s is not host:port, such as %s; nor is it none", quote(text), defaultListen)
	}
	f.Worker.Listen = text
	return text, nil
}
