package telemetry

import (
	"errors"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"
	"go.opentelemetry.io/otel/trace"
)

const scopeName = "github.com/cadsdb/cads"

// latencyBounds run from a cached read on loopback to the default time-out, in seconds.
var latencyBounds = []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30}

// A Recorder is one client's instruments. It is safe for concurrent use, and may be nil.
type Recorder struct {
	namespace attribute.KeyValue
	meter     metric.Meter
	tracer    trace.Tracer // nil if there are no traces
	timers    [operations]timer

	hits, misses       [kinds]atomic.Int64
	conflicts, changes atomic.Int64
	applied, rows      [paths]atomic.Int64

	unwatch func()
}

// New returns the recorder of a namespace, which is nil if both providers are.
func New(meters metric.MeterProvider, tracers trace.TracerProvider, namespace string) (*Recorder, error) {
	if meters == nil && tracers == nil {
		return nil, nil
	} else if meters == nil {
		meters = noop.NewMeterProvider()
	}
	r := &Recorder{namespace: attribute.String("cads.namespace", namespace), meter: meters.Meter(scopeName), unwatch: func() {}}
	if tracers != nil {
		r.tracer = tracers.Tracer(scopeName)
	}
	calls, callsErr := r.histogram("cads.call.duration", "How long the application's calls take.")
	store, storeErr := r.histogram("cads.store.duration", "How long the store takes over misses and transactions.")
	for op := range operations {
		if op < storeLoad {
			r.timers[op] = r.newTimer(op, calls, "cads.", trace.SpanKindInternal)
		} else {
			r.timers[op] = r.newTimer(op, store, "cads.store.", trace.SpanKindClient)
		}
	}
	return r, errors.Join(callsErr, storeErr)
}

func (r *Recorder) histogram(name, description string) (metric.Float64Histogram, error) {
	return r.meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(description), metric.WithExplicitBucketBoundaries(latencyBounds...))
}

func (r *Recorder) labels(more ...attribute.KeyValue) metric.MeasurementOption {
	return metric.WithAttributeSet(attribute.NewSet(append(more, r.namespace)...))
}

// A Kind is what a cache entry holds.
type Kind int

// The kinds.
const (
	Row Kind = iota
	Result
	kinds
)

var kindNames = [kinds]string{"row", "query"}

// Looked counts entries that a read wanted, and those of them that were not cached.
func (r *Recorder) Looked(kind Kind, wanted, missed int) {
	if r != nil {
		r.hits[kind].Add(int64(wanted - missed))
		r.misses[kind].Add(int64(missed))
	}
}

// Conflicted counts an attempt that has to be made again.
func (r *Recorder) Conflicted() {
	if r != nil {
		r.conflicts.Add(1)
	}
}

// Committed counts the changes of a session that has been acknowledged.
func (r *Recorder) Committed(changes int) {
	if r != nil {
		r.changes.Add(int64(changes))
	}
}
