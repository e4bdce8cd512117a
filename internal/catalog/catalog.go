// Package catalog remembers the table descriptions and statements that are registered
// in the store. It lets a process apply writes to tables that it never declared.
package catalog

import (
	"context"
	"fmt"
	"sync"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/shard"
)

// A Catalog is a cache of descriptions, safe for concurrent use.
type Catalog struct {
	store backend.Conn
	*memory
}

type memory struct {
	mu         sync.RWMutex
	tables     map[schema.TableID]*schema.Table
	statements map[schema.Family]*schema.Statement
	revised    [shard.Max]string
	notices    int // how often one of those has changed
}

// New returns an empty catalog.
func New(store backend.Conn) *Catalog {
	return &Catalog{store, &memory{tables: map[schema.TableID]*schema.Table{}, statements: map[schema.Family]*schema.Statement{}}}
}

// Through returns the same catalog, with another way to ask the store.
func (c *Catalog) Through(store backend.Conn) *Catalog { return &Catalog{store, c.memory} }

// Table returns a description, or nil if none is registered under the id.
func (c *Catalog) Table(ctx context.Context, id schema.TableID) (*schema.Table, error) {
	c.mu.RLock()
	t, notices := c.tables[id], c.notices
	c.mu.RUnlock()
	if t != nil {
		return t, nil
	}
	t, err := c.store.Table(ctx, id)
	c.mu.Lock()
	defer c.mu.Unlock()
	if t != nil && c.notices == notices { // otherwise it may be out of date for later writes
		c.tables[id] = t
	}
	return t, err
}

// Statement returns a named statement. If there is none, the error is backend.ErrRefused.
func (c *Catalog) Statement(ctx context.Context, id schema.Family) (*schema.Statement, error) {
	c.mu.RLock()
	found := c.statements[id]
	c.mu.RUnlock()
	if found != nil {
		return found, nil
	}
	layout, err := c.store.Layout(ctx)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, s := range layout.Statements {
		if c.statements[s.ID] == nil {
			c.statements[s.ID] = &layout.Statements[i]
		}
	}
	if found = c.statements[id]; found == nil {
		return nil, fmt.Errorf("%w: no statement is registered as %q", backend.ErrRefused, id)
	}
	return found, nil
}

// Remember keeps a description that was just registered.
func (c *Catalog) Remember(t *schema.Table) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tables[t.ID] = t
}

// Forget drops every description, after a sign that one may be out of date.
func (c *Catalog) Forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.tables)
	clear(c.statements)
}

// Notice takes a word from a shard that changes with its epoch, and before it takes a write in a table's new
// types. An old description would round such a write, and meet no error.
func (c *Catalog) Notice(at shard.ID, revised string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.revised[at] != revised {
		c.revised[at], c.notices = revised, c.notices+1
		clear(c.tables)
	}
}
