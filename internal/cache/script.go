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
type Script struct{ source, hash string }

// NewScript joins base.lua, guard.lua and the parts.
func NewScript(parts ...string) Script {
	return NewUnguardedScript(append([]string{guardLua}, parts...)...)
}

// NewUnguardedScript joins base.lua and the parts, for work between epochs.
func NewUnguardedScript(parts ...string) Script {
	source := baseLua + strings.Join(parts, "\n")
	return Script{source, redis.NewScript(source).Hash()}
}

// A Call is a script's keys, after the fixed ones, and its arguments.
type Call struct {
	Rows []schema.RowID
	// Key, if set, follows the rows' entries.
	Key  string
	Args []any
}

// A Processor is a client or one of its connections.
type Processor interface {
	Process(ctx context.Context, cmd redis.Cmder) error
}

// Once runs the script with no retry, except to load it.
func (s Script) Once(ctx context.Context, on Processor, keys *Keys, call Call) (*Reply, error) {
	args := append(make([]any, 0, 11+len(call.Rows)+len(call.Args)), "evalsha", s.hash, nil)
	args = keys.appendFixed(args)
	names := newNames(len(call.Rows), keys.entriesSize(call.Rows))
	for _, id := range call.Rows {
		args = append(args, names.entry(keys, id))
	}
	if call.Key != "" {
		args = append(args, call.Key)
	}
	if keys.cluster {
		args = append(args, &keys.Prefix) // see base.lua
	}
	args[2] = len(args) - 3
	cmd := redis.NewSliceCmd(ctx, append(args, call.Args...)...)
	err := on.Process(ctx, cmd)
	if redis.HasErrorPrefix(err, "NOSCRIPT") {
		cmd = redis.NewSliceCmd(ctx, append([]any{"eval", s.source}, cmd.Args()[2:]...)...)
		err = on.Process(ctx, cmd)
	}
	return &Reply{cmd.Val()}, err
}

// Run runs a guarded script on some rows. The epoch becomes its first argument.
func (c *Conn) Run(ctx context.Context, s Script, epoch wire.Epoch, rows []schema.RowID, args ...any) (*Reply, error) {
	return c.RunCall(ctx, s, Call{Rows: rows, Args: append([]any{epoch.String()}, args...)})
}

// RunCall runs any script.
func (c *Conn) RunCall(ctx context.Context, s Script, call Call) (*Reply, error) {
	reply, _, err := c.RunNoting(ctx, s, call)
	return reply, err
}

// RunNoting is RunCall, and reports whether any copy of the request went unanswered, and so may have
// run or still may.
func (c *Conn) RunNoting(ctx context.Context, s Script, call Call) (reply *Reply, unanswered bool, err error) {
	err = c.Try(ctx, func(ctx context.Context, client *redis.Client) error {
		reply, err = s.Once(ctx, client, c.Keys, call)
		unanswered = unanswered || err != nil && diagnose(err).maybeRan
		return err
	})
	return reply, unanswered, err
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

// Mark takes the number of a commit to per-record tables.
func (r *Reply) Mark() wire.Mark { return wire.Mark(r.Int()) }

// Seq takes a session's number.
func (r *Reply) Seq() wire.Seq { return wire.Seq(r.Int()) }
