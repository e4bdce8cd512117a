package writeback

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/health"
)

// A Severity is how much a [Finding] matters.
type Severity string

// The severities.
const (
	SeverityOK Severity = "ok"
	// SeverityWarning is a risk or a cost.
	SeverityWarning Severity = "warning"
	// SeverityFailure breaks a promise, or keeps CADS from working.
	SeverityFailure Severity = "failure"
)

// A Finding is one fact about a deployment.
type Finding struct {
	Level Severity
	// Subject is what was checked, such as "redis eviction" or "table accounts".
	Subject string
	// Fact is what was found, and Cure what to do unless that is ok. They are prose, and may change.
	Fact, Cure string
}

// Diagnose checks the servers against a configuration: versions, eviction, persistence, replicas,
// privileges, and the hazards of the namespace's tables and of any others that are named. It opens no
// client and changes nothing, so it also works where [Open] refuses. Its error means that it could not look.
func Diagnose(ctx context.Context, config Config, tables ...string) ([]Finding, error) {
	v, err := visit(config)
	if err != nil {
		return nil, err
	}
	defer v.redis.Close()
	ofStore, transactions, err := v.store.Survey(ctx, v.options, tables)
	if err != nil {
		return nil, fault.Unavailable(ctx, "the store", err)
	}
	level := config.level(config.Durability)
	report, err := v.redis.Survey(ctx, health.Needs{Pins: config.pins(transactions), Buffers: !level.Store, Level: level.Level, MaxBytes: config.Backlog.MaxBytes})
	if err != nil {
		return nil, fault.Unavailable(ctx, "Redis", err)
	}
	report = append(report, ofStore...)

	err = v.checkPair(ctx)
	switch pair, unpaired := errors.AsType[pairError](err); {
	case err == nil:
		report.Pass("namespace", "Redis and the store share "+v.config.Namespace)
	case errors.Is(err, ErrNotFound):
		report.Warn("namespace", pair.fact, pair.cure)
	case unpaired:
		report.Fail("namespace", pair.fact, pair.cure)
	case errors.Is(err, backend.ErrOperator), redis.HasErrorPrefix(err, "NOPERM"):
		report.Fail("namespace", "the user may not read its bookkeeping", "grant the privileges above")
	default:
		return nil, err
	}
	findings := make([]Finding, len(report))
	for i, f := range report {
		findings[i] = Finding{Severity(f.Level), f.Subject, f.Fact, f.Cure}
	}
	return findings, nil
}
