package writeback

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/health"
)

// A Finding is one fact about a deployment.
type Finding struct {
	// Level is "ok"; "warning", for a risk or a cost; or "failure", for something that breaks a promise
	// or keeps CADS from working.
	Level string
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
	report, err := v.redis.Survey(ctx, health.Needs{
		Buffers: config.Policy == WriteBack, MaxBytes: config.Backlog.MaxBytes,
		Level: cache.Level{Replicas: config.Durability.Replicas, Disk: config.Durability.Disk},
	})
	if err != nil {
		return nil, fault.Unavailable(ctx, "Redis", err)
	}
	ofStore, err := v.store.Survey(ctx, v.options, tables)
	if err != nil {
		return nil, fault.Unavailable(ctx, "the store", err)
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
		findings[i] = Finding{string(f.Level), f.Subject, f.Fact, f.Cure}
	}
	return findings, nil
}
