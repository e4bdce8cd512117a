package dial

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"
)

func TestAnSQLiteFileKeepsItsJournalMode(t *testing.T) {
	modeOf := func(url string) (mode string) {
		t.Helper()
		db, err := Store(t.Context(), url, 1)
		if err != nil {
			t.Fatal(err)
		}
		_, err = db.ExecContext(t.Context(), "CREATE TABLE IF NOT EXISTS t (n)")
		if err = errors.Join(err, db.QueryRowContext(t.Context(), "PRAGMA journal_mode").Scan(&mode), db.Close()); err != nil {
			t.Fatal(err)
		}
		return mode
	}
	theirs, ours := "sqlite:"+filepath.Join(t.TempDir(), "db"), "sqlite:"+filepath.Join(t.TempDir(), "db")
	got := []string{modeOf(theirs + "?_pragma=busy_timeout(1)"), modeOf(theirs), modeOf(ours), modeOf(ours)}
	if want := []string{"delete", "delete", "wal", "wal"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
