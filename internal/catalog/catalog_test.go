package catalog_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/breaker"
	"github.com/cadsdb/cads/internal/catalog"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/testenv"
)

type describer struct {
	backend.Conn
	describe func() (*schema.Table, error)
}

func (d describer) Table(context.Context, schema.TableID) (*schema.Table, error) { return d.describe() }

func TestADescriptionThatWasOnItsWayDuringANoticeIsNotKept(t *testing.T) {
	var tables *catalog.Catalog
	loads := 0
	tables = catalog.New(describer{describe: func() (*schema.Table, error) {
		loads++
		tables.Notice(0, "revised")
		return &schema.Table{ID: 1, Revision: loads}, nil
	}})
	for _, want := range []int{1, 2, 2} {
		table, err := tables.Table(t.Context(), 1)
		testenv.Must(t, err)
		testenv.Equal(t, table.Revision, want)
	}
}

func TestOnlyCallersLookUpsCountAgainstTheStore(t *testing.T) {
	down := errors.New("connection refused")
	store := breaker.New(describer{describe: func() (*schema.Table, error) { return nil, down }}, time.Minute)
	threads := catalog.New(store)
	for trips, tables := range []*catalog.Catalog{threads, threads.Through(store.ForCallers())} {
		for range 5 {
			_, err := tables.Table(t.Context(), 1)
			testenv.Is(t, err, down)
		}
		testenv.Equal(t, store.Trips.Load(), int64(trips))
	}
}
