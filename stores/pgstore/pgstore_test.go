package pgstore

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cadsdb/cads/internal/backend"
)

func TestALimitOfTheWholeServerIsNotBlamedOnAWrite(t *testing.T) {
	for routine, refused := range map[string]bool{"index_form_tuple": true, "GetNewTransactionId": false, "GetNewMultiXactId": false} {
		err := dialect{}.Classify(&pgconn.PgError{Code: "54000", Routine: routine})
		if errors.Is(err, backend.ErrRefused) != refused || errors.Is(err, backend.ErrOperator) == refused {
			t.Errorf("%s: %v", routine, err)
		}
	}
}
