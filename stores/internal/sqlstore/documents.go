package sqlstore

import "github.com/cadsdb/cads/internal/backend"

// Documents returns nil, as SQL tables have a schema.
func (c *conn) Documents() backend.Documents { return nil }
