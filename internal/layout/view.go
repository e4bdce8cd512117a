package layout

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// A View is one revision of the layout, in one epoch. It does not change.
type View struct {
	*schema.Layout
	Epoch  wire.Epoch
	Places *shard.Map

	tables     map[schema.Name]*schema.Table // those that are declared, if there are several shards
	dependents map[schema.TableID]*Dependents
	settled    atomic.Int64
}

// Dependents are the lists and queries that a table's writes can affect.
type Dependents struct {
	// Table has every column that they name.
	Table   *schema.Table
	Lists   []*List
	Queries []*schema.Query
}

func read(ctx context.Context, store backend.Conn, epoch wire.Epoch) (*View, error) {
	layout, err := store.Layout(ctx)
	if err != nil {
		return nil, err
	}
	v := &View{Layout: layout, Epoch: epoch, dependents: map[schema.TableID]*Dependents{}}
	if err := v.route(ctx, store); err != nil {
		return nil, err
	}
	of := func(id schema.TableID) (d *Dependents, err error) {
		if d = v.dependents[id]; d != nil {
			return d, nil
		}
		d = &Dependents{}
		if d.Table, err = store.Table(ctx, id); err == nil && d.Table == nil {
			err = fmt.Errorf("the namespace's layout names table %d, which is not registered", id)
		}
		v.dependents[id] = d
		return d, err
	}
	for _, list := range layout.Lists {
		d, err := of(list.Table)
		if err != nil {
			return nil, err
		}
		d.Lists = append(d.Lists, v.List(list, d.Table))
	}
	for i, query := range layout.Queries {
		for _, source := range query.Sources {
			d, err := of(source.Table)
			if err != nil {
				return nil, err
			}
			if !slices.Contains(d.Queries, &layout.Queries[i]) {
				d.Queries = append(d.Queries, &layout.Queries[i])
			}
		}
	}
	return v, nil
}

// Dependents returns those of a table, or nil if it has none.
func (v *View) Dependents(table schema.TableID) *Dependents { return v.dependents[table] }

// Families returns the families of a table's lists and queries.
func (d *Dependents) Families() (families []schema.Family) {
	if d == nil {
		return nil
	}
	for _, list := range d.Lists {
		families = append(families, list.ID)
	}
	for _, query := range d.Queries {
		families = append(families, query.ID)
	}
	return families
}

// families lists them all, as publish.lua takes them.
func (v *View) families() string {
	names := []string{""}
	for _, list := range v.Lists {
		names = append(names, string(list.ID))
	}
	for _, query := range v.Queries {
		names = append(names, string(query.ID))
	}
	return strings.Join(names, ",") + ","
}
