package address

import (
	"reflect"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

func TestRedisURLs(t *testing.T) {
	for address, want := range map[string]redis.UniversalOptions{
		"redis://ann:p%40ss@a:1/2":           {Addrs: []string{"a:1"}, Username: "ann", Password: "p@ss", DB: 2},
		"rediss://a":                         {Addrs: []string{"a:6379"}},
		"redis+cluster://a:1/0":              {Addrs: []string{"a:1"}, IsClusterMode: true},
		"rediss+cluster://:pw@a:1?addr=b:2":  {Addrs: []string{"a:1", "b:2"}, IsClusterMode: true, Password: "pw"},
		"redis+sentinel://a:1?master_name=m": {Addrs: []string{"a:1"}, MasterName: "m"},
		"rediss+sentinel://s:t@a:1/3?addr=b:2&master_name=m&username=u&password=p": {
			Addrs: []string{"a:1", "b:2"}, MasterName: "m", DB: 3, SentinelUsername: "s", SentinelPassword: "t", Username: "u", Password: "p",
		},
	} {
		got, err := Redis(address)
		if err != nil {
			t.Fatalf("%s: %v", address, err)
		}
		if (got.TLSConfig != nil) != strings.HasPrefix(address, "rediss") {
			t.Errorf("%s has the TLS settings %v", address, got.TLSConfig)
		}
		if got.TLSConfig, got.DialTimeout = nil, 0; !reflect.DeepEqual(*got, want) {
			t.Errorf("%s gives %+v", address, *got)
		}
	}
	if o, err := Redis("rediss+cluster://a:1?server_name=cache.example"); err != nil || o.TLSConfig.ServerName != "cache.example" {
		t.Errorf("server_name gives %+v, %v", o, err)
	}
}

func TestBadRedisURLsAreRefusedWithoutTheirPasswords(t *testing.T) {
	for address, phrase := range map[string]string{
		"":                                             "not of the form",
		"redis://:secret@a:port":                       "not of the form",
		"redis://a:1#secret@b":                         "not of the form",
		"redis://a:1?secret@b":                         "not of the form",
		"redis+ring://:secret@a:1":                     "not of the form",
		"http+cluster://:secret@a:1":                   "not of the form",
		"redis+cluster://:secret@a:1?addr=b":           "not of the form",
		"redis+sentinel://a:1?password=secret":         "not of the form",
		"redis://:secret@a:1?read_timeout=9s":          "parameter read_timeout",
		"redis+cluster://:secret@a:1/4":                "only database 0",
		"redis://:secret@a:1?ca_file=ca.pem":           "begin it with rediss",
		"rediss://:secret@a:1?cert_file=c.pem":         "both cert_file and key_file",
		"rediss://a:1?ca_file=none?password=secret":    "ca_file",
		"rediss://:secret@a:1?ca_file=redis.go":        "no certificate",
		"rediss://:secret@a:1?cert_file=c&key_file=no": "cert_file and key_file:",
	} {
		if _, err := Redis(address); err == nil || !strings.Contains(err.Error(), phrase) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gives the error %v, want one that says %q", address, err, phrase)
		}
	}
}
