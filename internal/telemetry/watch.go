package telemetry

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// sampleTimeout ends a sample before Prometheus, by default, gives up on the scrape.
const sampleTimeout = 8 * time.Second

// A Sample is a client and its namespace at one instant.
type Sample struct {
	EpochChanges, Losses, Rejections, Fallbacks, Takeovers, BreakerTrips int64
	LocalHits, LocalMisses, NotifiedBytes, ReplicaHits, ReplicaMisses    int64
	BreakerOpen, Stalled                                                 bool

	// Shards is empty if Redis did not answer, and Rejected is negative if either server did not.
	Shards   []Shard
	Rejected int64
}

// A Shard is one shard's part of a Sample.
type Shard struct {
	Number                                int
	Epoch, Sessions, Records, PinnedBytes int64
	Age                                   time.Duration
	// LimitBytes is its share of the limit, or zero if there is none.
	LimitBytes int64
}

// Watch has each collection of metrics take a sample, until Close.
func (r *Recorder) Watch(sample func(context.Context) Sample) error {
	if r == nil {
		return nil
	}
	maker := &maker{meter: r.meter}
	reportWork, reportClient, reportNamespace := r.work(maker), r.client(maker), r.backlog(maker)
	if maker.err != nil {
		return maker.err
	}
	watching, stop := context.WithCancel(context.Background())
	registration, err := r.meter.RegisterCallback(func(ctx context.Context, o metric.Observer) error {
		ctx, cancel := context.WithTimeout(ctx, sampleTimeout)
		defer cancel()
		defer context.AfterFunc(watching, cancel)()
		s := sample(ctx)
		reportWork(o)
		reportClient(o, s)
		reportNamespace(o, s)
		return nil
	}, maker.made...)
	r.unwatch = func() {
		if stop(); registration != nil {
			_ = registration.Unregister() // if that fails, the provider is left with a client that is down
		}
	}
	return err
}

// Close ends Watch, and any sample in progress.
func (r *Recorder) Close() {
	if r != nil {
		r.unwatch()
	}
}

// work reports the recorder's own counters.
func (r *Recorder) work(m *maker) func(metric.Observer) {
	lookups := m.counter("cads.cache.lookups", "{entry}", "Entries that reads looked for in Redis.")
	conflicts := m.counter("cads.lease.conflicts", "{attempt}", "Attempts that met a lease or a stale read, and were made again.")
	changes := m.counter("cads.committed.changes", "{change}", "Changes to rows, and runs of statements, that were acknowledged.")
	applied := m.counter("cads.applied.writes", "{write}", "Sessions and dirty records that this process got through the store.")
	rows := m.counter("cads.applied.rows", "{row}", "Rows that this process wrote to the store, after merging.")
	return func(o metric.Observer) {
		o.ObserveInt64(conflicts, r.conflicts.Load(), r.labels())
		o.ObserveInt64(changes, r.changes.Load(), r.labels())
		for kind, name := range kindNames {
			of := attribute.String("kind", name)
			o.ObserveInt64(lookups, r.hits[kind].Load(), r.labels(of, attribute.String("result", "hit")))
			o.ObserveInt64(lookups, r.misses[kind].Load(), r.labels(of, attribute.String("result", "miss")))
		}
		for by, name := range pathNames {
			labels := r.labels(attribute.String("path", name))
			o.ObserveInt64(applied, r.applied[by].Load(), labels)
			o.ObserveInt64(rows, r.rows[by].Load(), labels)
		}
	}
}

// client reports what has happened to the client.
func (r *Recorder) client(m *maker) func(metric.Observer, Sample) {
	epochs := m.counter("cads.epoch.changes", "{change}", "Restarts, failovers and wipes of Redis that the client has followed.")
	losses := m.counter("cads.losses", "{change}", "Epoch changes that lost, or may have lost, writes that the client had acknowledged.")
	rejections := m.counter("cads.rejections", "{write}", "Writes that the client has moved to the rejected table.")
	fallbacks := m.counter("cads.fallbacks", "{session}", "Sessions that were written through because the backlog was full.")
	takeovers := m.counter("cads.takeovers", "{takeover}", "Times that the client took a queue from an owner that had gone quiet.")
	trips := m.counter("cads.breaker.trips", "{trip}", "Times that the client stopped asking a failing store.")
	shortcuts := m.counter("cads.shortcut.lookups", "{entry}", "Entries that reads sought in the local cache or on a replica.")
	notified := m.counter("cads.local.notified", "By", "What Redis has sent the client to keep its local cache up.")
	open := m.level("cads.breaker.open", "Clients that are not asking the store.")
	stalled := m.level("cads.stalled", "Clients whose background threads are failing.")
	return func(o metric.Observer, s Sample) {
		labels := r.labels()
		o.ObserveInt64(epochs, s.EpochChanges, labels)
		o.ObserveInt64(losses, s.Losses, labels)
		o.ObserveInt64(rejections, s.Rejections, labels)
		o.ObserveInt64(fallbacks, s.Fallbacks, labels)
		o.ObserveInt64(takeovers, s.Takeovers, labels)
		o.ObserveInt64(trips, s.BreakerTrips, labels)
		for place, n := range map[string][2]int64{"local": {s.LocalHits, s.LocalMisses}, "replica": {s.ReplicaHits, s.ReplicaMisses}} {
			o.ObserveInt64(shortcuts, n[0], r.labels(attribute.String("place", place), attribute.String("result", "hit")))
			o.ObserveInt64(shortcuts, n[1], r.labels(attribute.String("place", place), attribute.String("result", "miss")))
		}
		o.ObserveInt64(notified, s.NotifiedBytes, labels)
		o.ObserveInt64(open, oneIf(s.BreakerOpen), labels)
		o.ObserveInt64(stalled, oneIf(s.Stalled), labels)
	}
}

// backlog reports the namespace. What a server did not say is left out, as zero would look healthy.
func (r *Recorder) backlog(m *maker) func(metric.Observer, Sample) {
	up := m.gauge("cads.redis.up", "", "1 if the namespace could be read in Redis, and otherwise 0.")
	limit := m.gauge("cads.backlog.limit", "By", "The client's limit on a shard's pinned memory.")
	rejected := m.gauge("cads.rejected.writes", "{write}", "Writes that wait to be retried or discarded.")
	epoch := m.gauge("cads.epoch", "", "The number of the epoch.")
	writes := m.gauge("cads.backlog.writes", "{write}", "Sessions and dirty records that the store is not known to have.")
	pinned := m.gauge("cads.backlog.pinned", "By", "The estimate of the memory that they pin.")
	age, err := m.meter.Float64ObservableGauge("cads.backlog.age", metric.WithUnit("s"), metric.WithDescription("How long the oldest has waited."))
	m.keep(age, err)
	return func(o metric.Observer, s Sample) {
		o.ObserveInt64(up, oneIf(len(s.Shards) > 0), r.labels())
		if s.Rejected >= 0 {
			o.ObserveInt64(rejected, s.Rejected, r.labels())
		}
		for _, shard := range s.Shards {
			number := attribute.Int("cads.shard", shard.Number)
			o.ObserveInt64(writes, shard.Sessions, r.labels(number, attribute.String("path", pathNames[byQueue])))
			o.ObserveInt64(writes, shard.Records, r.labels(number, attribute.String("path", pathNames[byRecord])))
			o.ObserveInt64(epoch, shard.Epoch, r.labels(number))
			o.ObserveInt64(pinned, shard.PinnedBytes, r.labels(number))
			o.ObserveFloat64(age, shard.Age.Seconds(), r.labels(number))
			if shard.LimitBytes > 0 {
				o.ObserveInt64(limit, shard.LimitBytes, r.labels(number))
			}
		}
	}
}

func oneIf(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// A maker makes observable instruments, and keeps them and their errors for the registration.
type maker struct {
	meter metric.Meter
	made  []metric.Observable
	err   error
}

func (m *maker) keep(instrument metric.Observable, err error) {
	m.made, m.err = append(m.made, instrument), errors.Join(m.err, err)
}

func (m *maker) counter(name, unit, description string) metric.Int64Observable {
	instrument, err := m.meter.Int64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(description))
	m.keep(instrument, err)
	return instrument
}

// level adds up over the clients that share a provider, where a gauge would show only the last.
func (m *maker) level(name, description string) metric.Int64Observable {
	instrument, err := m.meter.Int64ObservableUpDownCounter(name, metric.WithUnit("{client}"), metric.WithDescription(description))
	m.keep(instrument, err)
	return instrument
}

func (m *maker) gauge(name, unit, description string) metric.Int64Observable {
	instrument, err := m.meter.Int64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(description))
	m.keep(instrument, err)
	return instrument
}
