package harness

import (
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestAStatementStaysPreparedOnPostgreSQL(t *testing.T) {
	s := &System{DB: testenv.NewDB(t, dial.PostgreSQL).Reopen(1, nil).Database}
	runs, err := s.Prepare(t.Context(), "SELECT generic_plans + custom_plans FROM pg_prepared_statements WHERE statement LIKE ?")
	testenv.Must(t, err)
	for want := 1; want <= 3; want++ {
		var got int
		testenv.Must(t, runs.QueryRowContext(t.Context(), "SELECT generic_plans%").Scan(&got))
		testenv.Equal(t, got, want)
	}
}

func TestMoreThreadsThanConnectionsFillThePool(t *testing.T) {
	s := &System{DB: testenv.NewDB(t, dial.PostgreSQL).Reopen(2, nil).Database}
	testenv.Must(t, s.fillPool(t.Context(), 3))
	testenv.Equal(t, s.DB.Stats().InUse, 0)
}
