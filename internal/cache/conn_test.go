package cache

import (
	"context"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
)

type refusal string

func (r refusal) Error() string { return string(r) }

func (refusal) RedisError() {}

func TestARequestThatWasHeldUpIsTriedOnceMoreAfterARefusal(t *testing.T) {
	for name, c := range map[string]struct {
		failure            error
		failures, attempts int
	}{
		"a refusal that passes": {refusal("LOADING"), 1, 2},
		"one that lasts":        {refusal("LOADING"), 9, 2},
		"no answer":             {unsentError{os.ErrDeadlineExceeded}, 1, 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			conn := dial(Settings{Options: &redis.UniversalOptions{}}, 0) // nothing is sent
			defer func() { _ = conn.Close() }()                           // it has no connection
			attempts := 0
			err := conn.Try(t.Context(), func(context.Context, *redis.Client) error {
				if attempts++; attempts > c.failures {
					return nil
				}
				time.Sleep(patience + time.Second)
				return c.failure
			})
			if attempts != c.attempts || (err == nil) != (attempts > c.failures) {
				t.Errorf("%s: %d attempts, and the error %v", name, attempts, err)
			}
		})
	}
}
