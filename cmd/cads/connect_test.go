package main

import (
	"net"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

// silentPort takes connections, and never answers.
func silentPort(t *testing.T) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() }) // the test may have
	return listener
}

func TestABadServerGivesOneLineWithinFiveSeconds(t *testing.T) {
	s := sqliteShop(t)
	s.enrol(1, 0)
	guarded := testenv.OwnRedis(t, "--requirepass", "right")
	asStranger := func(kind dial.Kind) string {
		address, err := url.Parse(testenv.NewDB(t, kind).URL)
		must(t, err)
		address.User = url.UserPassword("stranger", "hunter2")
		return address.String()
	}
	silent, gone := silentPort(t).Addr().String(), silentPort(t)
	closed := gone.Addr().String()
	cases := [][]string{ // a phrase, and the arguments
		{"WRONGPASS", "status", "--redis", "redis://:hunter2@" + guarded.Addr},
		{"NOAUTH", "worker", "--redis", guarded.URL},
		{"Access denied", "flush", "--store", asStranger(dial.MySQL)},
		{`"stranger"`, "doctor", "--store", asStranger(dial.PostgreSQL)},
		{"there is no file", "verify", "--store", "sqlite:" + filepath.Join(t.TempDir(), "typo.db")},
		{"not of the form", "status", "--redis", "http://ann:hunter2@" + closed},
		{"not of the form", "status", "--store", "ann:hunter2@tcp(" + closed + ")/db"},
		{"%2F", "status", "--store", "mysql://127.0.0.1:1/hunter2@" + closed + "/db"},
		{"unknown command", "status", "redis://:hunter2@" + closed},
		{"unknown shorthand", "status", "-redis=redis://:hunter2@" + closed},
	}
	for _, scheme := range []string{"redis", "mysql", "postgres", "mongodb"} {
		flag, path := "--store", "/db"
		if scheme == "redis" {
			flag, path = "--redis", ""
		}
		cases = append(cases,
			[]string{"refused", "worker", flag, scheme + "://ann:hunter2@" + closed + path},
			[]string{"did not answer", "status", flag, scheme + "://ann:hunter2@" + silent + path})
	}
	must(t, gone.Close())

	var all sync.WaitGroup
	for _, c := range cases {
		all.Go(func() {
			t.Run(c[0], func(t *testing.T) {
				began := time.Now()
				r := run(t, s.env(), c[1:]...).expect(1, c[0])
				if took := time.Since(began); took > 5*time.Second || r.stdout != "" || strings.Count(r.stderr, "\n") != 1 {
					t.Fatalf("after %v:\n%s%s", took, r.stdout, r.stderr)
				}
				t.Log(r.stderr)
			})
		})
		time.Sleep(50 * time.Millisecond) // so that the processes do not all start at once
	}
	all.Wait()
}
