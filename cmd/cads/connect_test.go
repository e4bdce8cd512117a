package main

import (
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

// silentPort takes connections, and never answers.
func silentPort(t *testing.T) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	return listener.Addr().String()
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
	silent, gone := silentPort(t), testenv.OwnRedis(t)
	gone.Kill()
	closed := gone.Addr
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

	var all sync.WaitGroup
	var loading sync.Mutex
	for _, c := range cases {
		all.Go(func() {
			t.Run(c[0], func(t *testing.T) {
				r, took := runTimed(t, &loading, s.env(), c[1:]...)
				if r.expect(1, c[0]); took > 5*time.Second || r.stdout != "" || strings.Count(r.stderr, "\n") != 1 {
					t.Fatalf("after %v:\n%s%s", took, r.stdout, r.stderr)
				}
				t.Log(r.stderr)
			})
		})
	}
	all.Wait()
}

// runTimed is run, with the time that the process takes when it has a core: from main until its end,
// plus its CPU time, which stands for loading. By the clock, loading takes as long as other tests keep
// the cores busy. It holds the lock meanwhile, so that the processes do not crowd each other.
func runTimed(t *testing.T, loading *sync.Mutex, env []string, args ...string) (result, time.Duration) {
	loaded, theirs, err := os.Pipe()
	must(t, err)
	defer loaded.Close()
	var stdout, stderr strings.Builder
	cmd := command(t, append(env, sayLoaded+"=1"), args...)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = &stdout, &stderr, []*os.File{theirs}

	loading.Lock()
	err = errors.Join(cmd.Start(), theirs.Close())
	_, readErr := io.ReadAll(loaded)
	began := time.Now()
	loading.Unlock()
	must(t, errors.Join(err, readErr))

	_ = cmd.Wait() // the exit code tells
	state := cmd.ProcessState
	return result{t, stdout.String(), stderr.String(), state.ExitCode()}, time.Since(began) + state.UserTime() + state.SystemTime()
}

func TestASilentServerIsNamedThoughItsDriverDoesNotGiveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), reachTimeout)
		defer cancel()
		err := answerOf(ctx, "Redis", func() error {
			<-t.Context().Done()
			return nil
		})
		if took := time.Since(began); took > 4*time.Second || err == nil || !strings.Contains(err.Error(), "Redis: it did not answer") {
			t.Fatalf("after %v: %v", took, err)
		}
	})
}
