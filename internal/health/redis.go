package health

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
)

//go:embed privileges.lua
var privilegesLua string

// commands are those that CADS sends or runs in scripts, with enough arguments for Redis to find the keys.
var commands = strings.Split("APPEND @ v,DEL @,EVALSHA 0 1 @,EXISTS @,GET @,GETRANGE @ 0 0,HDEL @ f,HEXISTS @ f,HGET @ f,HGETALL @,HINCRBY @ f 1,HKEYS @,HLEN @,HMGET @ f,"+
	"HRANDFIELD @,HSCAN @ 0,HSET @ f v,INFO,MGET @,PEXPIRE @ 1,RENAME @ @,SCAN 0,SET @ v,SETRANGE @ 0 v,TIME,UNLINK @,WAIT 0 0,XADD @ * f v,XLEN @,"+
	"XRANGE @ - +,XREAD STREAMS @ 0,XREVRANGE @ + -,XTRIM @ MAXLEN 0,ZADD @ 0 m,ZCARD @,ZLEXCOUNT @ - +,ZRANGEBYLEX @ - +,ZREM @ m,"+
	"ZREMRANGEBYLEX @ - +,ZREVRANGEBYLEX @ + -", ",")

// Needs is what a configuration asks of Redis.
type Needs struct {
	// Pins says that it may hold writes which the store lacks, and Buffers that those have been acknowledged.
	Pins, Buffers bool
	cache.Level
	// MaxBytes is the backlog's limit, as it was configured.
	MaxBytes int64
}

// A Redis is a look at one namespace's servers. Unlike a cache.Conn, it greets nobody, so it leaves no key.
type Redis struct {
	client redis.UniversalClient
	keys   *cache.Keys
}

// DialRedis prepares connections, which are made as they are needed.
func DialRedis(options *redis.UniversalOptions, namespace string) Redis {
	o := *options
	o.MaxRetries, o.DialerRetries, o.ContextTimeoutEnabled = -1, 1, true
	return Redis{redis.NewUniversalClient(&o), cache.KeysOf(namespace, 0)}
}

// Close ends the connections.
func (r Redis) Close() { _ = r.client.Close() } // it fails only on broken ones

// StoreID returns the id of the store that the namespace was opened with, or "" if it has not been.
func (r Redis) StoreID(ctx context.Context) (string, error) {
	id, err := r.client.HGet(ctx, r.keys.State, "store").Result()
	if errors.Is(err, redis.Nil) {
		return "", nil
	}
	return id, err
}

// Survey checks each primary.
func (r Redis) Survey(ctx context.Context, needs Needs) (report Report, err error) {
	var mu sync.Mutex
	primaries := map[string]Report{}
	survey := func(ctx context.Context, name string, client redis.Cmdable) error {
		found, err := surveyPrimary(ctx, client, name, needs)
		mu.Lock()
		defer mu.Unlock()
		primaries[name] = found
		return err
	}
	if cluster, ok := r.client.(*redis.ClusterClient); ok {
		err = cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error {
			return survey(ctx, "redis "+node.Options().Addr, node)
		})
	} else {
		err = survey(ctx, "redis", r.client)
	}
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(primaries)) {
		report = append(report, primaries[name]...)
	}
	return report, r.privileges(ctx, &report)
}

func (r Redis) privileges(ctx context.Context, report *Report) error {
	const subject = "redis privileges"
	args := make([]any, len(commands))
	for i, command := range commands {
		args[i] = command
	}
	namespace, _, _ := strings.Cut(strings.TrimPrefix(r.keys.Prefix, "cads:"), ":")
	denied, err := r.client.Eval(ctx, privilegesLua, []string{r.keys.State}, args...).StringSlice()
	switch _, answered := errors.AsType[redis.Error](err); {
	case answered:
		report.Fail(subject, "a script cannot run: "+err.Error(), "on Redis 7.0 or later, give the user +eval +evalsha ~cads:"+namespace+":*")
	case err != nil:
		return err
	case len(denied) > 0:
		report.Fail(subject, "the user may not run "+strings.Join(denied, ", "), "ACL SETUSER with +"+strings.ToLower(strings.Join(denied, " +")))
	default:
		report.Pass(subject, "the user may run every command that CADS needs")
	}
	return nil
}

// A primary is one server's answer to INFO.
type primary struct {
	Report
	name  string
	info  map[string]string
	needs Needs
}

func surveyPrimary(ctx context.Context, client redis.Cmdable, name string, needs Needs) (Report, error) {
	p := primary{name: name, needs: needs}
	text, err := client.Info(ctx).Result()
	if redis.HasErrorPrefix(err, "NOPERM") {
		p.Fail(name, "the user may not run INFO, by which CADS notices a restart", "ACL SETUSER with +info")
		return p.Report, nil
	} else if err != nil {
		return nil, err
	}
	p.info = cache.ParseInfo(text)
	if valkey := p.info["valkey_version"]; valkey != "" {
		p.Version(name+" version", "Valkey", valkey, 7, 0)
	} else {
		p.Version(name+" version", "Redis", p.info["redis_version"], 7, 0)
	}
	p.eviction()
	p.memory()
	// Hosted services block CONFIG, and then the setting is unknown.
	p.persistence(client.ConfigGet(ctx, "*appendfsync*").Val())
	p.replicas()
	return p.Report, nil
}

func (p *primary) number(field string) int64 {
	n, _ := strconv.ParseInt(p.info[field], 10, 64) // zero, if it does not say
	return n
}

func (p *primary) eviction() {
	subject, policy := p.name+" eviction", p.info["maxmemory_policy"]
	if strings.HasPrefix(policy, "allkeys-") && p.needs.Pins {
		p.Fail(subject, "maxmemory-policy "+policy+" can evict buffered writes", "set it to volatile-lru or noeviction")
	} else {
		p.Pass(subject, "maxmemory-policy "+policy)
	}
}

func (p *primary) memory() {
	subject, limit := p.name+" memory", p.number("maxmemory")
	fact := p.info["used_memory_human"] + " used of maxmemory " + p.info["maxmemory_human"]
	switch {
	case limit == 0:
		p.Warn(subject, p.info["used_memory_human"]+" used, and no maxmemory, so cached rows can fill the machine", "set maxmemory, and maxmemory-policy volatile-lru")
	case p.needs.Buffers && p.needs.MaxBytes >= limit:
		p.Warn(subject, fact+", which the backlog alone may fill", "lower the backlog's limit to half of maxmemory")
	case p.info["maxmemory_policy"] == "noeviction" && p.number("used_memory") > limit/10*9:
		p.Warn(subject, fact+", and nothing is evicted, so writes will not fit", "raise maxmemory, or set maxmemory-policy volatile-lru")
	default:
		p.Pass(subject, fact)
	}
}

func (p *primary) persistence(settings map[string]string) {
	subject, aof := p.name+" persistence", p.info["aof_enabled"] == "1"
	fact := "appendonly yes, appendfsync " + cmp.Or(settings["appendfsync"], "unknown")
	syncs := settings["appendfsync"] == "always" && settings["no-appendfsync-on-rewrite"] != "yes"
	switch {
	case aof && p.info["aof_last_write_status"] != "ok":
		p.Fail(subject, "the last write to the append-only file failed", "free the disk, and see Redis's log")
	case !p.needs.Buffers:
		p.Pass(subject, "not needed, as writes go to the store first")
	case !aof && p.needs.Disk:
		p.Fail(subject, "the durability asks for the disk, and there is no append-only file", "set appendonly yes")
	case !aof:
		p.Warn(subject, "no append-only file, so a restart loses the backlog", "set appendonly yes")
	case p.needs.Disk && !syncs && !AtLeast(p.info["redis_version"], 7, 2):
		p.Fail(subject, fact+", and the durability asks for the disk",
			"set appendfsync always and no-appendfsync-on-rewrite no, and allow CONFIG GET; or upgrade to 7.2")
	default:
		p.Pass(subject, fact)
	}
}

func (p *primary) replicas() {
	subject, connected := p.name+" replicas", p.number("connected_slaves")
	switch {
	case p.info["role"] != "master":
		p.Fail(subject, "this server is itself a replica", "connect to the primary, or through Sentinel")
	case p.needs.Buffers && int64(p.needs.Replicas) > connected:
		p.Fail(subject, fmt.Sprintf("%d connected, and the durability asks for %d", connected, p.needs.Replicas), "attach more, or ask for fewer")
	case p.needs.Buffers && connected == 0:
		p.Warn(subject, "none, so the backlog is lost with this machine", "attach a replica, and Sentinels to fail over to it")
	default:
		p.Pass(subject, fmt.Sprintf("%d connected", connected))
	}
}
