package telemetry

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
)

// An Operation is something that is timed and traced.
type Operation int

// The application's calls, and then the store's.
const (
	Read Operation = iota
	List
	Query
	Write
	View
	Transact
	Flush
	Sync
	storeLoad
	storeScan
	storeQuery
	storeApply
	storeWriteThrough
	operations
)

var operationNames = [operations]string{
	"read", "list", "query", "write", "view", "transact", "flush", "sync", "load", "scan", "query", "apply", "write_through",
}

// outcomes are tried in order. One that has not failed is an answer, such as a row's absence.
var outcomes = [...]struct {
	class  error
	name   string
	failed bool
}{
	{nil, "ok", false},
	{fault.ErrOutcomeUnknown, "unknown", true},
	{backend.ErrInDoubt, "unknown", true},
	{fault.ErrLost, "lost", true},
	{fault.ErrRejected, "rejected", true},
	{fault.ErrNotFound, "not_found", false},
	{fault.ErrExists, "exists", false},
	{fault.ErrInvalid, "invalid", true},
	{fault.ErrBacklogFull, "backlog_full", true},
	{fault.ErrUnavailable, "unavailable", true},
	{fault.ErrClosed, "closed", true},
	{backend.ErrFenced, "fenced", false},
	{backend.ErrRefused, "refused", true},
	{backend.ErrContended, "contended", true},
	{context.Canceled, "canceled", true},
	{context.DeadlineExceeded, "deadline", true},
	{nil, "error", true},
}

func outcomeOf(err error) int {
	for i := range len(outcomes) - 1 {
		if errors.Is(err, outcomes[i].class) {
			return i
		}
	}
	return len(outcomes) - 1
}

// A timer has an operation's options ready made, so that recording allocates nothing.
type timer struct {
	histogram metric.Float64Histogram
	labels    [len(outcomes)][]metric.RecordOption
	spanName  string
	spanStart []trace.SpanStartOption
}

func (r *Recorder) newTimer(op Operation, histogram metric.Float64Histogram, prefix string, kind trace.SpanKind) timer {
	t := timer{
		histogram: histogram, spanName: prefix + operationNames[op],
		spanStart: []trace.SpanStartOption{trace.WithSpanKind(kind), trace.WithAttributes(r.namespace)},
	}
	for i, outcome := range outcomes {
		t.labels[i] = []metric.RecordOption{r.labels(attribute.String("operation", operationNames[op]), attribute.String("outcome", outcome.name))}
	}
	return t
}

// A Call is an operation in progress. The zero value records nothing.
type Call struct {
	timer *timer
	ctx   context.Context
	span  trace.Span // nil if there are no traces
	began time.Time
}

// Begin starts an operation on a table or a query, or with "" on none. It puts the span in *ctx.
func (r *Recorder) Begin(ctx *context.Context, op Operation, subject string) Call {
	if r == nil {
		return Call{}
	}
	c := Call{timer: &r.timers[op], began: time.Now()}
	if r.tracer != nil {
		if *ctx, c.span = r.tracer.Start(*ctx, c.timer.spanName, c.timer.spanStart...); subject != "" && c.span.IsRecording() {
			c.span.SetAttributes(attribute.String("db.collection.name", subject))
		}
	}
	c.ctx = *ctx
	return c
}

func (c Call) note(key string, n int64) {
	if c.span != nil && c.span.IsRecording() {
		c.span.SetAttributes(attribute.Int64(key, n))
	}
}

// End finishes the operation with the error that it returns. It is made to be deferred.
func (c Call) End(err *error) {
	if c.timer == nil {
		return
	}
	i := outcomeOf(*err)
	c.timer.histogram.Record(c.ctx, time.Since(c.began).Seconds(), c.timer.labels[i]...)
	if c.span == nil {
		return
	}
	if outcome := outcomes[i]; c.span.IsRecording() {
		if c.span.SetAttributes(attribute.String("cads.outcome", outcome.name)); outcome.failed {
			c.span.SetStatus(codes.Error, outcome.name)
		}
	}
	c.span.End()
}
