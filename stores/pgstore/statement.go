package pgstore

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/stores/internal/sqlstore"
)

// Check compares the arguments with the types that the server infers for the parameters.
func (dialect) Check(ctx context.Context, s *sqlstore.Session, text string, samples []driver.Value) (int, error) {
	var types []uint32
	err := s.Raw(func(conn any) error {
		described, err := conn.(*stdlib.Conn).Conn().PgConn().Prepare(ctx, "", text, nil)
		if err == nil {
			types = described.ParamOIDs
		}
		return err
	})
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Severity == "ERROR" {
		return 0, fault.Invalidf("%w", err)
	}
	for i, sample := range samples[:min(len(samples), len(types))] {
		if !takes(types[i], sample) {
			name := fmt.Sprint(types[i])
			if t, known := pgtype.NewMap().TypeForOID(types[i]); known {
				name = t.Name
			}
			return 0, fault.Invalidf("the server takes $%d for a %s, and its argument is a %T; change one, or cast the parameter, as in $%[1]d::numeric", i+1, name, sample)
		}
	}
	return len(types), err
}

func takes(oid uint32, sample driver.Value) bool {
	integer := slices.Contains([]uint32{pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID}, oid)
	number := integer || slices.Contains([]uint32{pgtype.NumericOID, pgtype.Float4OID, pgtype.Float8OID}, oid)
	instant := slices.Contains([]uint32{pgtype.DateOID, pgtype.TimestampOID, pgtype.TimestamptzOID}, oid)
	switch sample.(type) {
	case int64:
		return !instant
	case float64:
		return !instant && !integer && oid != pgtype.BoolOID
	case bool:
		return !instant && !number
	case time.Time:
		return !number && oid != pgtype.BoolOID
	}
	return true
}

// Argument sends text for the server to parse. pgx would cut a value down to the parameter's type.
func (dialect) Argument(v driver.Value) driver.Value {
	switch v := v.(type) {
	case int64, uint64, bool:
		return fmt.Sprint(v)
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	case time.Time:
		return v.UTC().Format("2006-01-02 15:04:05.999999-07")
	}
	return v
}
