package writeback_test

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// A storedValue is one string in Redis, and the way to replace it.
type storedValue struct {
	text    string
	replace func(with string) error
}

// storedValues lists the namespace's strings, hash fields, members and stream fields.
func (s *site) storedValues(admin *redis.Client) (values []storedValue) {
	ctx := s.ctx
	for _, key := range slices.Sorted(slices.Values(admin.Keys(ctx, s.scratch.Prefix()+"*").Val())) {
		switch admin.Type(ctx, key).Val() {
		case "string":
			values = append(values, storedValue{admin.Get(ctx, key).Val(), func(with string) error { return admin.Set(ctx, key, with, redis.KeepTTL).Err() }})
		case "hash":
			fields := admin.HGetAll(ctx, key).Val()
			for _, field := range slices.Sorted(maps.Keys(fields)) {
				values = append(values, storedValue{fields[field], func(with string) error { return admin.HSet(ctx, key, field, with).Err() }})
			}
		case "zset":
			for _, member := range admin.ZRange(ctx, key, 0, -1).Val() {
				values = append(values, storedValue{member, func(with string) error {
					return errors.Join(admin.ZAdd(ctx, key, redis.Z{Member: with}).Err(), admin.ZRem(ctx, key, member).Err())
				}})
			}
		case "stream":
			values = append(values, s.streamValues(admin, key)...)
		}
	}
	return values
}

// streamValues reads a stream raw, as the order of an entry's fields is part of the format.
func (s *site) streamValues(admin *redis.Client, key string) (values []storedValue) {
	entries, err := admin.Do(s.ctx, "xrange", key, "-", "+").Slice()
	must(s, err)
	for _, entry := range entries {
		fields := entry.([]any)[1].([]any)
		for i := 1; i < len(fields); i += 2 {
			values = append(values, storedValue{fields[i].(string), func(with string) error {
				fields[i] = with
				err := admin.Del(s.ctx, key).Err()
				for _, entry := range entries {
					err = errors.Join(err, admin.XAdd(s.ctx, &redis.XAddArgs{Stream: key, ID: entry.([]any)[0].(string), Values: entry.([]any)[1]}).Err())
				}
				return err
			}})
		}
	}
	return values
}

// FuzzDamagedRedis reaches the decoders that are in Lua, and those of the scripts' replies. It
// damages one stored value, and then uses the namespace in every way. The calls may fail, but not
// panic, outlast their context, hang Redis, or take memory without bound.
func FuzzDamagedRedis(f *testing.F) {
	server := testenv.OwnRedis(f)
	for which := range uint8(4) {
		f.Add(which%2 == 0, 13*which, uint8(23), "\xfe\x7f\xff\xff\xff", false)
	}
	f.Fuzz(func(t *testing.T, byRecord bool, which, at uint8, patch string, cut bool) {
		s := siteOn(t, testenv.NewDB(t, dial.SQLite), server)
		if byRecord {
			s.design = []writeback.TableOption{writeback.PerRecord()}
		}
		s.createAccounts(3)
		b, admin := s.bank(leases(20*time.Millisecond)), s.admin()
		total := b.watchTotal(b.adjustsTotal())
		read := func(ctx context.Context) error {
			_, rowsErr := b.GetMany(ctx, []int64{1, 2, 3, 4})
			_, listErr := b.Scan(ctx, 0, 9)
			_, queryErr := total.Get(ctx, 0)
			_, statusErr := b.Inspector().Status(ctx)
			return errors.Join(rowsErr, listErr, queryErr, statusErr)
		}
		write := func(ctx context.Context) error {
			return errors.Join(b.Update(ctx, 1, set("owner", "a")), b.Update(ctx, 1, inc("balance", 1)), b.Put(ctx, account{4, "b", 4}), b.Delete(ctx, 2))
		}
		evict := func(ctx context.Context) error { _, err := s.scratch.Evict(ctx, nil); return err }
		must(t, errors.Join(read(s.ctx), write(s.ctx)))

		values := s.storedValues(admin)
		victim := values[int(which)%len(values)]
		from := int(at) % (len(victim.text) + 1)
		damaged := victim.text[:from] + patch
		if !cut {
			damaged += victim.text[min(len(damaged), len(victim.text)):]
		}
		must(t, victim.replace(damaged))

		before := testenv.Allocated()
		for _, use := range []func(context.Context) error{read, write, evict, read, b.Flush, read, b.Close} {
			ctx, cancel := context.WithTimeout(s.ctx, 100*time.Millisecond)
			_ = use(ctx)
			cancel()
		}
		if spent := testenv.Allocated() - before; spent > 256<<20 {
			t.Errorf("%q in place of %q took %d bytes", damaged, victim.text, spent)
		}
		equal(t, strings.ToLower(admin.Ping(s.ctx).Val()), "pong")
		must(t, s.scratch.Wipe(s.ctx))
	})
}
