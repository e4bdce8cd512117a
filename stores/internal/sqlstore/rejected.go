package sqlstore

import (
	"context"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/backend"
)

// keep adds rejections. A record is in base64, over as many rows as it needs.
func (c *conn) keep(ctx context.Context, s *Session, rejections []backend.Rejection) error {
	const columns, maxRows = 7, 16
	var args []any
	size := 0
	send := func() error {
		if len(args) == 0 {
			return nil
		}
		_, err := s.Exec(ctx, "INSERT INTO cads_rejected (namespace, id, part, cause, rejected_at, reason, changes) VALUES (?, ?, ?, ?, ?, ?, ?)"+
			strings.Repeat(", (?, ?, ?, ?, ?, ?, ?)", len(args)/columns-1), args...)
		args, size = nil, 0
		return err
	}
	for _, r := range rejections {
		for i, part := range r.Parts() {
			args = append(args, c.args(string(r.ID), i, string(r.Cause), r.Time.UnixMilli(), r.Reason, base64.StdEncoding.EncodeToString(part))...)
			if size += len(part); size < maxBytes && len(args) < columns*maxRows {
				continue
			} else if err := send(); err != nil {
				return err
			}
		}
	}
	return send()
}

func (c *conn) forget(ctx context.Context, s *Session, id backend.RejectionID) (bool, error) {
	n, err := s.Exec(ctx, "DELETE FROM cads_rejected WHERE namespace = ? AND id = ?", c.args(string(id))...)
	return n > 0, err
}

func (c *conn) Discard(ctx context.Context, id backend.RejectionID) (found bool, err error) {
	err = c.transact(ctx, func(s *Session) (err error) {
		found, err = c.forget(ctx, s, id)
		return err
	})
	return found, err
}

func (c *conn) CountRejections(ctx context.Context) (n int64, err error) {
	err = c.read(ctx, nil, func(s *Session) error {
		return s.Query(ctx, "SELECT COUNT(*) FROM cads_rejected WHERE namespace = ? AND part = 0", c.args(), []any{&n}, nil)
	})
	return n, err
}

func (c *conn) Rejections(ctx context.Context, after backend.RejectionID, limit int) ([]backend.Rejection, error) {
	return c.rejected(ctx, "''", "id > ? AND part = 0 ORDER BY id LIMIT ?", string(after), limit)
}

func (c *conn) Rejection(ctx context.Context, id backend.RejectionID) (*backend.Rejection, error) {
	parts, err := c.rejected(ctx, "changes", "id = ? ORDER BY part", string(id))
	if err != nil || len(parts) == 0 {
		return nil, err
	}
	var record strings.Builder
	for _, part := range parts {
		record.WriteString(part.Record)
	}
	parts[0].Record = record.String()
	return &parts[0], nil
}

func (c *conn) rejected(ctx context.Context, changes, condition string, args ...any) (rows []backend.Rejection, err error) {
	var r backend.Rejection
	var at int64
	var encoded string
	err = c.read(ctx, nil, func(s *Session) error {
		rows = nil
		return s.Query(ctx, "SELECT id, cause, rejected_at, reason, "+changes+" FROM cads_rejected WHERE namespace = ? AND "+condition,
			c.args(args...), []any{&r.ID, &r.Cause, &at, &r.Reason, &encoded}, func() error {
				record, err := base64.StdEncoding.DecodeString(encoded)
				if err != nil {
					return fmt.Errorf("row %s of cads_rejected is damaged: %w", r.ID, err)
				}
				r.Time, r.Record = time.UnixMilli(at), string(record)
				rows = append(rows, r)
				return nil
			})
	})
	return rows, err
}
