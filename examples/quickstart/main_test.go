package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/alicebob/miniredis/v2"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestItMovesTheMoney(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("REDIS_ADDR", miniredis.RunT(t).Addr())
	main()
	db, err := dial.Store(t.Context(), "sqlite:bank.db", 1)
	testenv.Must(t, err)
	var balances string
	testenv.Must(t, db.QueryRowContext(t.Context(), "SELECT group_concat(balance) FROM accounts").Scan(&balances))
	testenv.Equal(t, balances, "70,30")
	testenv.Must(t, db.Close())
}

func TestTheREADMEShowsThisProgram(t *testing.T) {
	source, err := os.ReadFile("main.go")
	testenv.Must(t, err)
	readme, err := os.ReadFile("../../README.md")
	testenv.Must(t, err)
	if _, program, _ := strings.Cut(string(source), "package main"); !strings.Contains(string(readme), program) {
		t.Fatal("the README's example differs from main.go")
	}
}

func TestItLinksOnlyItsOwnDriver(t *testing.T) {
	packages, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	testenv.Must(t, err)
	for name, wanted := range map[string]bool{
		"modernc.org/sqlite": true, "go-sql-driver": false, "jackc": false, "cobra": false, "miniredis": false, "internal/servers": false,
	} {
		if strings.Contains(string(packages), name) != wanted {
			t.Errorf("%s: linked is %v", name, !wanted)
		}
	}
}
