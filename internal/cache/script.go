package cache

import (
	"context"
	_ "embed"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

var (
	//go:embed base.lua
	baseLua string
	//go:embed guard.lua
	guardLua string
)

// A Script is Lua that can run twice with the same arguments and do no harm, so
// that it can be sent again when its reply is lost.
type Script struct{ lua *redis.Script }

// NewScript joins base.lua, guard.lua and the parts.
func NewScript(parts ...string) Script {
	return NewUnguardedScript(append([]string{guardLua}, parts...)...)
}

// NewUnguardedScript joins base.lua and the parts, for work between epochs.
func NewUnguardedScript(parts ...string) Script {
	return Script{redis.NewScript(baseLua + strings.Join(parts, "\n"))}
}

// Once runs the script on a particular connection, with no retry.
func (s Script) Once(ctx context.Context, on redis.Scripter, keys []string, args ...any) (*Reply, error) {
	values, err := s.lua.Run(ctx, on, keys, args...).Slice()
	return &Reply{values}, err
}

// Run runs a guarded script on some rows. The epoch becomes its first argument.
func (c *Conn) Run(ctx context.Context, s Script, epoch wire.Epoch, rows []schema.RowID, args ...any) (*Reply, error) {
	return c.RunOn(ctx, s, c.Keys.ForScript(rows), append([]any{epoch.String()}, args...)...)
}

// RunOn runs a script with exactly these keys and arguments.
func (c *Conn) RunOn(ctx context.Context, s Script, keys []string, args ...any) (reply *Reply, err error) {
	err = c.Try(ctx, func(client *redis.Client) error {
		reply, err = s.Once(ctx, client, keys, args...)
		return err
	})
	return reply, err
}

// A Reply is a script's flat list of results, read from the front. Past its end
// it gives zero values.
type Reply struct{ values []any }

func (r *Reply) next() any {
	if len(r.values) == 0 {
		return nil
	}
	v := r.values[0]
	r.values = r.values[1:]
	return v
}

// More reports whether any result is left.
func (r *Reply) More() bool { return len(r.values) > 0 }

// Text takes a string.
func (r *Reply) Text() string {
	s, _ := r.next().(string)
	return s
}

// Int takes a number, which Lua may have left as text.
func (r *Reply) Int() int64 {
	switch v := r.next().(type) {
	case int64:
		return v
	case string:
		n, _ := strconv.ParseInt(v, 10, 64) // an empty field is zero
		return n
	}
	return 0
}

// Seq takes a session's number.
func (r *Reply) Seq() wire.Seq { return wire.Seq(r.Int()) }
