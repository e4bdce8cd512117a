package dump

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/bgt"
	"github.com/cadsdb/cads/internal/backoff"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/failpoint"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// Commits are halted during a dump, and threads go on applying. What they take from a queue, or from
// its hashes, is in the store. So a shard's state is read after its keys, and says which pieces still
// count. Whatever else can change shows in that state, and has the dump begin again: the sealing or the
// end of a generation, of which there are few with no commits, or a commit after the halt has lapsed.

const (
	pageBytes = 512 << 10
	maxPage   = 512
)

var (
	stateScript = cache.NewScript(`return call('HGETALL', STATE)`)
	errMoved    = errors.New("the backlog has moved")

	// local are the fields of the state that are about one server, or the processes on it.
	local = []string{"closure", "direct", "format", "halted", "halted_by", "heard", "opened_by", "owned_until", "owner", "placed", "subscribers",
		"reshard", "restoring", "server", "since", "spare", "staged"}
)

// Take replaces a file's contents with the buffered writes of an epoch.
func Take(ctx context.Context, applier *bgt.Applier, namespace string, e wire.Epoch, file *os.File) (s *Summary, err error) {
	t := taker{applier, e}
	err = applier.Halted(ctx, e, func() error {
		for giveUp, tries := time.Now().Add(t.Timeout), 1; ; tries++ {
			_, err := file.Seek(0, io.SeekStart)
			if err = cmp.Or(err, file.Truncate(0)); err != nil {
				return err
			}
			s = &Summary{Namespace: namespace, Epoch: e, Time: time.Now()}
			if err := t.attempt(ctx, file, s); !errors.Is(err, errMoved) {
				return err
			} else if tries > 2 && time.Now().After(giveUp) {
				return fault.Unavailablef("the backlog kept changing for Timeout (%v); stop the workers, and try again", t.Timeout)
			}
		}
	})
	return s, err
}

type taker struct {
	*bgt.Applier
	epoch wire.Epoch
}

func (t taker) attempt(ctx context.Context, w io.Writer, s *Summary) error {
	shards := t.epoch.Shards()
	first := make([]epoch.Fields, shards.Len())
	err := shards.Each(func(at shard.ID) (err error) {
		if first[at], err = t.state(ctx, at); err != nil {
			return err
		}
		return t.awaitParts(ctx, at)
	})
	if err != nil {
		return err
	}
	s.StoreID = first[0]["store"]
	out := newEncoder(w, s)
	for at := range shards.All() {
		state, err := t.copyShard(ctx, out, at)
		if err != nil {
			return err
		}
		s.Shards = append(s.Shards, state)
	}
	err = shards.Each(func(at shard.ID) error {
		last, err := t.state(ctx, at)
		if err == nil && (last["tail"] != first[at]["tail"] || last["mark"] != s.Shards[at]["mark"]) {
			return errMoved
		}
		return err
	})
	if err != nil {
		return err
	}
	return out.end()
}

func (t taker) state(ctx context.Context, at shard.ID) (epoch.Fields, error) {
	reply, err := t.Redis.Of(at).Run(ctx, stateScript, t.epoch, nil)
	if err != nil {
		return nil, err
	}
	state := epoch.Fields{}
	for name := reply.Text(); name != ""; name = reply.Text() {
		if value := reply.Text(); strings.HasPrefix(name, "part:") {
			next, _, _ := strings.Cut(value, " ")
			state[name] = next + " 0 " // with no owner
		} else if !slices.Contains(local, name) {
			state[name] = value
		}
	}
	return state, nil
}

// awaitParts returns once each session across shards that has a part in a shard is committed or aborted there.
func (t taker) awaitParts(ctx context.Context, at shard.ID) error {
	poll := backoff.Backoff{Min: time.Millisecond, Max: 50 * time.Millisecond}
	for giveUp := time.Now().Add(t.Timeout); ; {
		prepared := false
		err := t.scan(ctx, at, "parts", "*+", func(pairs []string) (err error) {
			for i := 0; i < len(pairs) && err == nil; i += 2 {
				prepared, err = true, t.Resolve(ctx, t.epoch, at, strings.TrimSuffix(pairs[i], "+"))
			}
			return err
		})
		if err != nil || !prepared {
			return err
		} else if time.Now().After(giveUp) {
			return fault.Unavailablef("a session across shards was still committing after Timeout (%v)", t.Timeout)
		} else if err := poll.Wait(ctx); err != nil {
			return err
		}
	}
}

func (t taker) copyShard(ctx context.Context, out *encoder, at shard.ID) (epoch.Fields, error) {
	before, err := t.state(ctx, at)
	for _, key := range slices.Concat(epoch.Hashes, epoch.Streams) {
		write := func(words []string) error {
			out.piece(key, words)
			return out.err
		}
		if err == nil && slices.Contains(epoch.Streams, key) {
			err = t.walk(ctx, at, key, write)
		} else if err == nil {
			err = t.scan(ctx, at, key, "", write)
		}
		failpoint.Hit(failpoint.AfterDumpKey)
	}
	if err != nil {
		return nil, err
	}
	after, err := t.state(ctx, at)
	if err != nil {
		return nil, err
	} else if slices.ContainsFunc([]string{"mark", "sealed", "records"}, func(name string) bool { return before[name] != after[name] }) {
		return nil, errMoved
	}
	out.state(after)
	return after, nil
}

// scan gives fn the fields and values of a hash, some at a time.
func (t taker) scan(ctx context.Context, at shard.ID, key, match string, fn func(pairs []string) error) error {
	conn := t.Redis.Of(at)
	for cursor, count := uint64(0), 8; ; {
		var page *redis.ScanCmd
		err := conn.Try(ctx, func(ctx context.Context, client *redis.Client) error {
			page = client.HScan(ctx, conn.Keys.Prefix+key, cursor, match, int64(count))
			return page.Err()
		})
		if err != nil {
			return err
		}
		pairs, next := page.Val()
		if len(pairs) > 0 {
			err = fn(pairs)
		}
		if err != nil || next == 0 {
			return err
		}
		cursor, count = next, nextCount(count, epoch.Size(pairs))
	}
}

// walk gives fn each entry of a stream: its id, then its fields and values. Scripts depend on their
// order, which go-redis's own XRange would lose.
func (t taker) walk(ctx context.Context, at shard.ID, key string, fn func(words []string) error) error {
	conn := t.Redis.Of(at)
	for from, count := "-", 8; ; {
		var entries []any
		err := conn.Try(ctx, func(ctx context.Context, client *redis.Client) (err error) {
			entries, err = client.Do(ctx, "xrange", conn.Keys.Prefix+key, from, "+", "count", count).Slice()
			return err
		})
		size := 0
		for i := 0; i < len(entries) && err == nil; i++ {
			words := flatten(nil, entries[i])
			from, size, err = "("+words[0], size+epoch.Size(words), fn(words)
		}
		if err != nil || len(entries) < count {
			return err
		}
		count = nextCount(count, size)
	}
}

func flatten(words []string, reply any) []string {
	switch reply := reply.(type) {
	case string:
		words = append(words, reply)
	case []any:
		for _, item := range reply {
			words = flatten(words, item)
		}
	}
	return words
}

// nextCount sizes a page by the last one, as Redis serves nobody else meanwhile.
func nextCount(count, size int) int { return max(1, min(count*pageBytes/(size+1), 4*count, maxPage)) }
