package cache

import (
	"context"
	"errors"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/fault"
)

func TestOnlyCloseMakesARequestFailAsClosed(t *testing.T) {
	conn := dial(Settings{Options: &redis.UniversalOptions{}}, 0) // no request here connects
	tries := 0
	closedAtFirst := func(context.Context, *redis.Client) error {
		if tries++; tries == 1 {
			return redis.ErrClosed
		}
		return nil
	}
	if err := conn.Try(t.Context(), closedAtFirst); err != nil || tries != 2 {
		t.Errorf("on an open connection: %v after %d tries", err, tries)
	}
	err := conn.Try(t.Context(), func(context.Context, *redis.Client) error { return errors.Join(conn.Close(), redis.ErrClosed) })
	if !errors.Is(err, fault.ErrClosed) {
		t.Errorf("on a closed connection: %v", err)
	}
}
