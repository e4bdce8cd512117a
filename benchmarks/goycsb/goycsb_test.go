package main

import (
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestShortRuns(t *testing.T) {
	for name, pairs := range map[string]string{
		"whole rows":     "writeallfields=true",
		"data integrity": "dataintegrity=true",
		"every call":     "scanproportion=0.1 insertproportion=0.1 maxscanlength=5 readallfields=false",
	} {
		t.Run(name, func(t *testing.T) {
			o := options{private: servers.SQLiteStore, pairs: strings.Fields("recordcount=100 operationcount=500 threadcount=8 " + pairs)}
			r, err := o.measure(t.Context())
			testenv.Started(t, err)
			testenv.Equal(t, r.operations, 500)
		})
	}
}

func TestLedgerSeesALostWrite(t *testing.T) {
	db, l := testenv.NewDB(t, dial.SQLite), newLedger()
	values := (&record{Field3: "old"}).values(nil)
	acknowledge := func() error { return nil }
	testenv.Must(t, l.note("k", values, acknowledge))
	testenv.Must(t, l.note("k", map[string][]byte{"field3": []byte("new")}, acknowledge))
	for _, step := range [][2]string{
		{createTable(dial.SQLite, "t", 10), "has 0 rows"},
		{"INSERT INTO t VALUES ('k', '', '', '', 'old', '', '', '', '', '', '')", "field3 of k"},
		{"UPDATE t SET field3 = 'new'", ""},
		{"UPDATE t SET ycsb_key = 'other'", "never acknowledged"},
	} {
		db.Do(step[0])
		if err := l.check(t.Context(), db.DB, "t"); (err == nil) != (step[1] == "") || err != nil && !strings.Contains(err.Error(), step[1]) {
			t.Fatalf("after %s: got the error %v, want %q", step[0], err, step[1])
		}
	}
}
