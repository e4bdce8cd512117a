package backlog

import (
	"context"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/cache"
)

// weigh returns the memory of the keys that grow with a queue, and the length of the records in it.
func weigh(ctx context.Context, options *redis.UniversalOptions, namespace string) (pinned, encoded int64, err error) {
	client := redis.NewUniversalClient(options)
	defer client.Close()
	keys := cache.KeysOf(namespace, 0)
	for _, key := range []string{keys.Queue, keys.Mapping} {
		const everyElement = 0
		bytes, err := client.MemoryUsage(ctx, key, everyElement).Result()
		if err != nil {
			return 0, 0, err
		}
		pinned += bytes
	}
	for from := "-"; ; {
		groups, err := client.XRangeN(ctx, keys.Queue, from, "+", 200).Result()
		if err != nil || len(groups) == 0 {
			return pinned, encoded, err
		}
		for _, group := range groups {
			records, _ := group.Values["r"].(string)
			encoded, from = encoded+int64(len(records)), "("+group.ID
		}
	}
}

func heap() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// liveHeap collects twice, as a sync.Pool keeps its contents through one collection.
func liveHeap() uint64 {
	runtime.GC()
	runtime.GC()
	return heap()
}

// watchHeap samples the heap until stop, which returns its peak.
func watchHeap() (stop func() uint64) {
	peak := liveHeap()
	stopped, result := make(chan struct{}), make(chan uint64)
	go func() {
		for {
			select {
			case <-stopped:
				result <- max(peak, heap())
				return
			case <-time.After(2 * time.Millisecond):
				peak = max(peak, heap())
			}
		}
	}()
	return func() uint64 {
		close(stopped)
		return <-result
	}
}
