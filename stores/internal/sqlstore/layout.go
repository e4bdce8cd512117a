package sqlstore

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/cadsdb/cads/internal/backend"
	"github.com/cadsdb/cads/internal/schema"
)

func (c *conn) Layout(ctx context.Context) (*schema.Layout, error) {
	layout := &schema.Layout{}
	var text []byte
	err := c.read(ctx, nil, func(s *Session) error {
		return s.Query(ctx, "SELECT revision, layout FROM cads_namespaces WHERE namespace = ?", c.args(), []any{&layout.Revision, &text}, nil)
	})
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, layout); err != nil {
		return nil, fmt.Errorf("the namespace's row of cads_namespaces is missing or damaged: %w", err)
	}
	return layout, nil
}

func (c *conn) SaveLayout(ctx context.Context, layout *schema.Layout) error {
	text, err := json.Marshal(layout)
	if err != nil {
		return err
	}
	return c.transact(ctx, func(s *Session) error {
		saved, err := s.Exec(ctx, "UPDATE cads_namespaces SET revision = ?, layout = ? WHERE namespace = ? AND revision = ?",
			layout.Revision, string(text), c.options.Namespace, layout.Revision-1)
		if err == nil && saved != 1 {
			return backend.ErrFenced
		}
		return err
	})
}
