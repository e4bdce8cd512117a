package compat

import (
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// Redis is saved as commands, one to a line. A word that is not plain is quoted as in Go.

var (
	plainWord    = regexp.MustCompile(`^[!#-\[\]-~]+$`)
	anyWord      = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S+`)
	beingFilled  = regexp.MustCompile(`^[0-9a-f]{23}f`)
	milliseconds = regexp.MustCompile(`\d{13,}`)
)

// longAgo is when the fixtures say that they were made, so that every lease in them has ended on any clock.
var longAgo = time.Date(2002, 1, 1, 0, 0, 0, 0, time.UTC)

func backdate(word string, now time.Time) string {
	return milliseconds.ReplaceAllStringFunc(word, func(digits string) string {
		n, err := strconv.ParseInt(digits, 10, 64)
		if since := time.UnixMilli(n).Sub(now); err == nil && since.Abs() < time.Hour {
			return strconv.FormatInt(longAgo.Add(since).UnixMilli(), 10)
		}
		return digits
	})
}

func saveRedis(t *testing.T, admin *redis.Client) string {
	t.Helper()
	var text strings.Builder
	now := time.Now()
	host, err := os.Hostname()
	must(t, err)
	keys, err := admin.Keys(t.Context(), "*").Result()
	must(t, err)
	for _, key := range slices.Sorted(slices.Values(keys)) {
		for _, words := range commandsFor(t, admin, key) {
			for i, word := range words {
				word = strings.ReplaceAll(word, host+"/", "host/") // in the names of owners
				if words[i] = backdate(word, now); !plainWord.MatchString(word) {
					words[i] = strconv.Quote(words[i])
				}
			}
			text.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return text.String()
}

// commandsFor returns the commands that make a key again, without its TTL.
func commandsFor(t *testing.T, admin *redis.Client, key string) (commands [][]string) {
	t.Helper()
	ctx := t.Context()
	switch kind := admin.Type(ctx, key).Val(); kind {
	case "string":
		value, err := admin.Get(ctx, key).Result()
		must(t, err)
		if !beingFilled.MatchString(value) { // that is a lease, which only its TTL ends
			return [][]string{{"SET", key, value}}
		}
	case "hash":
		fields, err := admin.HGetAll(ctx, key).Result()
		must(t, err)
		for _, field := range slices.Sorted(maps.Keys(fields)) {
			commands = append(commands, []string{"HSET", key, field, fields[field]})
		}
	case "zset":
		members, err := admin.ZRangeWithScores(ctx, key, 0, -1).Result()
		must(t, err)
		for _, m := range members {
			commands = append(commands, []string{"ZADD", key, fmt.Sprint(m.Score), fmt.Sprint(m.Member)})
		}
	case "stream":
		entries, err := admin.Do(ctx, "XRANGE", key, "-", "+").Slice() // XRange would lose the fields' order
		must(t, err)
		for _, entry := range entries {
			commands = append(commands, flatten([]string{"XADD", key}, entry))
		}
		if len(entries) == 0 {
			info, err := admin.XInfoStream(ctx, key).Result()
			must(t, err)
			return [][]string{{"XADD", key, "MAXLEN", "0", info.LastGeneratedID, "", ""}}
		}
	default:
		t.Fatalf("cannot save %s, which is a %q", key, kind)
	}
	return commands
}

func flatten(words []string, reply any) []string {
	items, nested := reply.([]any)
	if !nested {
		return append(words, fmt.Sprint(reply))
	}
	for _, item := range items {
		words = flatten(words, item)
	}
	return words
}

func parseCommands(t *testing.T, text string) (commands [][]any) {
	t.Helper()
	for line := range strings.Lines(text) {
		var words []any
		for _, word := range anyWord.FindAllString(line, -1) {
			if word[0] == '"' {
				var err error
				word, err = strconv.Unquote(word)
				must(t, err)
			}
			words = append(words, word)
		}
		commands = append(commands, words)
	}
	return commands
}

func loadRedis(t *testing.T, admin *redis.Client, text string) {
	t.Helper()
	pipe := admin.Pipeline()
	for _, words := range parseCommands(t, text) {
		pipe.Do(t.Context(), words...)
	}
	_, err := pipe.Exec(t.Context())
	must(t, err)
}

// adopt makes the shards look as if this very process had opened them.
func adopt(t *testing.T, admin *redis.Client) {
	t.Helper()
	info := admin.InfoMap(t.Context(), "server", "replication")
	must(t, info.Err())
	for _, key := range keysLike(t, admin, "cads:*}:state") {
		must(t, admin.HSet(t.Context(), key, "server", info.Item("Server", "run_id")+info.Item("Replication", "master_replid")).Err())
	}
}

// expire removes the keys that would have had a TTL.
func expire(t *testing.T, admin *redis.Client) {
	t.Helper()
	for _, key := range keysLike(t, admin, "cads:*}:[el]:*") {
		must(t, admin.Del(t.Context(), key).Err())
	}
}

func keysLike(t *testing.T, admin *redis.Client, pattern string) []string {
	t.Helper()
	keys, err := admin.Keys(t.Context(), pattern).Result()
	must(t, err)
	return keys
}
