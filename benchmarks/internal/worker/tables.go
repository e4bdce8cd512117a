package worker

import (
	"context"
	"fmt"

	"github.com/cadsdb/cads/benchmarks/internal/history"
	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// A tally is a leg of a page, or a pot.
type tally struct {
	ID    int64 `db:"id"`
	Marks int64 `db:"marks"`
}

type token struct {
	ID    int64 `db:"id"`
	Page  int64 `db:"page"`
	Worth int64 `db:"worth"`
}

// The tables' names, by design.
var (
	tallyTables = [2]string{"queue_tallies", "record_tallies"}
	tokenTables = [2]string{"queue_tokens", "record_tokens"}
)

// Tables are the workload's declarations, by design.
type Tables [2]struct {
	tallies *writeback.Table[int64, tally]
	tokens  *writeback.Table[int64, token]
	listed  *writeback.List[int64, token]
	worth   *writeback.Query[int64, int64]
}

// CreateTables makes the workload's tables, with empty pots.
func CreateTables(ctx context.Context, db *dial.Database) error {
	for design, tallies := range tallyTables {
		tokens := tokenTables[design]
		statements := []string{
			"CREATE TABLE " + tallies + " (id BIGINT NOT NULL PRIMARY KEY, marks BIGINT NOT NULL)",
			"CREATE TABLE " + tokens + " (id BIGINT NOT NULL PRIMARY KEY, page BIGINT NOT NULL, worth BIGINT NOT NULL)",
			"CREATE INDEX " + tokens + "_by_page ON " + tokens + " (page)",
		}
		for pot := range history.Pots {
			statements = append(statements, fmt.Sprintf("INSERT INTO %s VALUES (%d, 0)", tallies, history.PotRow(pot)))
		}
		for _, statement := range statements {
			if _, err := db.ExecContext(ctx, statement); err != nil {
				return fmt.Errorf("creating the tables: %w", err)
			}
		}
	}
	return nil
}

// Declare declares the workload to a client.
func Declare(ctx context.Context, client *writeback.Client) (tables Tables, err error) {
	for design, options := range [2][]writeback.TableOption{history.PerRecord: {writeback.PerRecord()}} {
		t, name := &tables[design], tokenTables[design]
		if t.tallies, err = writeback.NewTable[int64, tally](ctx, client, tallyTables[design], options...); err != nil {
			return tables, err
		}
		if t.tokens, err = writeback.NewTable[int64, token](ctx, client, name, options...); err != nil {
			return tables, err
		}
		if t.listed, err = writeback.NewList[int64](ctx, t.tokens, writeback.Where("page")); err != nil {
			return tables, err
		}
		loader := func(ctx context.Context, db stores.SQL, page int64) (sum int64, err error) {
			err = db.QueryRowContext(ctx, fmt.Sprintf("SELECT COALESCE(SUM(worth), 0) FROM %s WHERE page = %d", name, page)).Scan(&sum)
			return sum, err
		}
		source := writeback.Adjusts(t.tokens, func(t token) []int64 { return []int64{t.Page} }, adjustWorth, "page", "worth")
		if t.worth, err = writeback.NewQuery(ctx, client, name+"_worth", loader, source); err != nil {
			return tables, err
		}
	}
	return tables, nil
}

func adjustWorth(sum int64, before, after *token) int64 {
	if before != nil {
		sum -= before.Worth
	}
	if after != nil {
		sum += after.Worth
	}
	return sum
}

// ReadStore reads the workload's tables straight from the store.
func ReadStore(ctx context.Context, db *dial.Database) (store history.Store, err error) {
	for design := range store {
		s := &store[design]
		if s.Rows, err = pairs[int64](ctx, db, "SELECT id, marks FROM "+tallyTables[design]); err != nil {
			return store, err
		}
		if s.Tokens, err = pairs[history.Page](ctx, db, "SELECT page, SUM(worth) FROM "+tokenTables[design]+" GROUP BY page"); err != nil {
			return store, err
		}
	}
	return store, nil
}

func pairs[K ~int64](ctx context.Context, db *dial.Database, query string) (map[K]int64, error) {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	found := map[K]int64{}
	for rows.Next() {
		var key, value int64
		if err := rows.Scan(&key, &value); err != nil {
			return nil, err
		}
		found[K(key)] = value
	}
	return found, rows.Err()
}
