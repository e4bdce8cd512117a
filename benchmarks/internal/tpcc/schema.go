package tpcc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

// A table is one of the nine. Its columns are in go-tpc's order.
type table struct {
	name, columns string
	index         string
	foreignKeys   []string
}

func addressColumns(prefix string) string {
	return fmt.Sprintf("%[1]s_street_1 VARCHAR(20), %[1]s_street_2 VARCHAR(20), %[1]s_city VARCHAR(20), %[1]s_state CHAR(2), %[1]s_zip CHAR(9)", prefix)
}

// eachDistrict formats a text with each district's number, and joins the results.
func eachDistrict(format, separator string) string {
	parts := make([]string, districts)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i+1)
	}
	return strings.Join(parts, separator)
}

const (
	toWarehouse = " REFERENCES {warehouse} (w_id)"
	toDistrict  = " REFERENCES {district} (d_w_id, d_id)"
	toCustomer  = " REFERENCES {customer} (c_w_id, c_d_id, c_id)"
	toOrder     = " REFERENCES {orders} (o_w_id, o_d_id, o_id)"
)

// tables has parents before their children.
var tables = []table{{
	name:    "item",
	columns: "i_id INT, i_im_id INT, i_name VARCHAR(24), i_price DECIMAL(5, 2), i_data VARCHAR(50), PRIMARY KEY (i_id)",
}, {
	name:    "warehouse",
	columns: "w_id INT, w_name VARCHAR(10), " + addressColumns("w") + ", w_tax DECIMAL(4, 4), w_ytd DECIMAL(12, 2), PRIMARY KEY (w_id)",
}, {
	name: "stock",
	columns: "s_i_id INT, s_w_id INT, s_quantity INT, " + eachDistrict("s_dist_%02d CHAR(24)", ", ") +
		", s_ytd INT, s_order_cnt INT, s_remote_cnt INT, s_data VARCHAR(50), PRIMARY KEY (s_w_id, s_i_id)",
	foreignKeys: []string{"(s_w_id)" + toWarehouse, "(s_i_id) REFERENCES {item} (i_id)"},
}, {
	name: "district",
	columns: "d_id INT, d_w_id INT, d_name VARCHAR(10), " + addressColumns("d") +
		", d_tax DECIMAL(4, 4), d_ytd DECIMAL(12, 2), d_next_o_id INT, PRIMARY KEY (d_w_id, d_id)",
	foreignKeys: []string{"(d_w_id)" + toWarehouse},
}, {
	name: "customer",
	columns: "c_id INT, c_d_id INT, c_w_id INT, c_first VARCHAR(16), c_middle CHAR(2), c_last VARCHAR(16), " + addressColumns("c") +
		", c_phone CHAR(16), c_since {date}, c_credit CHAR(2), c_credit_lim DECIMAL(12, 2), c_discount DECIMAL(4, 4), " +
		"c_balance DECIMAL(12, 2), c_ytd_payment DECIMAL(12, 2), c_payment_cnt INT, c_delivery_cnt INT, c_data VARCHAR(500), " +
		"PRIMARY KEY (c_w_id, c_d_id, c_id)",
	index:       "(c_w_id, c_d_id, c_last, c_first)",
	foreignKeys: []string{"(c_w_id, c_d_id)" + toDistrict},
}, {
	name: "history",
	columns: "h_c_id INT NOT NULL, h_c_d_id INT NOT NULL, h_c_w_id INT NOT NULL, h_d_id INT NOT NULL, h_w_id INT NOT NULL, " +
		"h_date {date}, h_amount DECIMAL(6, 2), h_data VARCHAR(24)",
	foreignKeys: []string{"(h_c_w_id, h_c_d_id, h_c_id)" + toCustomer, "(h_w_id, h_d_id)" + toDistrict},
}, {
	name: "orders",
	columns: "o_id INT, o_d_id INT, o_w_id INT, o_c_id INT, o_entry_d {date}, o_carrier_id INT, o_ol_cnt INT, o_all_local INT, " +
		"PRIMARY KEY (o_w_id, o_d_id, o_id)",
	index:       "(o_w_id, o_d_id, o_c_id, o_id)",
	foreignKeys: []string{"(o_w_id, o_d_id, o_c_id)" + toCustomer},
}, {
	name:        "new_order",
	columns:     "no_o_id INT, no_d_id INT, no_w_id INT, PRIMARY KEY (no_w_id, no_d_id, no_o_id)",
	foreignKeys: []string{"(no_w_id, no_d_id, no_o_id)" + toOrder},
}, {
	name: "order_line",
	columns: "ol_o_id INT, ol_d_id INT, ol_w_id INT, ol_number INT, ol_i_id INT, ol_supply_w_id INT, ol_delivery_d {date}, " +
		"ol_quantity INT, ol_amount DECIMAL(6, 2), ol_dist_info CHAR(24), PRIMARY KEY (ol_w_id, ol_d_id, ol_o_id, ol_number)",
	foreignKeys: []string{"(ol_w_id, ol_d_id, ol_o_id)" + toOrder, "(ol_supply_w_id, ol_i_id) REFERENCES {stock} (s_w_id, s_i_id)"},
}}

// A database is the nine tables in a store.
type database struct {
	*dial.Database
	scale
	prefix  string // of the tables' names
	dialect *strings.Replacer
}

func newDatabase(db *dial.Database, prefix string) *database {
	words := []string{"{date}", "DATETIME", "{lock}", "FOR UPDATE"}
	if db.Kind == dial.PostgreSQL {
		// FOR UPDATE would hold up the checks of foreign keys.
		words = []string{"{date}", "TIMESTAMP", "{lock}", "FOR NO KEY UPDATE"}
	}
	for _, t := range tables {
		words = append(words, "{"+t.name+"}", prefix+t.name)
	}
	return &database{Database: db, prefix: prefix, dialect: strings.NewReplacer(words...)}
}

// sql puts in the store's own placeholders, and its words for those in braces.
func (db *database) sql(text string) string { return db.Bind(db.dialect.Replace(text)) }

// exec runs statements in order, on one connection.
func (db *database) exec(ctx context.Context, statements ...string) error {
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, statement := range statements {
		if _, err := conn.ExecContext(ctx, db.sql(statement)); err != nil {
			return fmt.Errorf("%.60s: %w", db.sql(statement), err)
		}
	}
	return nil
}

// scan calls each with every row of a query in dest.
func (db *database) scan(ctx context.Context, query string, dest []any, each func()) error {
	return harness.QueryText(ctx, db, db.sql(query), dest, each)
}

func (db *database) create(ctx context.Context) error {
	var statements []string
	for _, t := range tables {
		statements = append(statements, "CREATE TABLE {"+t.name+"} ("+t.columns+")")
	}
	return db.exec(ctx, statements...)
}

// constrain adds the indexes and the foreign keys, which is quicker once the rows are in.
func (db *database) constrain(ctx context.Context) (err error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	exec := func(ctx context.Context, statement string) {
		_, failure := conn.ExecContext(ctx, db.sql(statement))
		err = errors.Join(err, failure)
	}
	if db.Kind == dial.MySQL {
		// To check the rows that are there, MySQL would copy each table.
		exec(ctx, "SET foreign_key_checks = 0")
		defer exec(context.WithoutCancel(ctx), "SET foreign_key_checks = 1")
	}
	for _, t := range tables {
		if t.index != "" && err == nil {
			exec(ctx, fmt.Sprintf("CREATE INDEX {%[1]s}_index ON {%[1]s} %s", t.name, t.index))
		}
		if len(t.foreignKeys) > 0 && err == nil {
			exec(ctx, "ALTER TABLE {"+t.name+"} ADD FOREIGN KEY "+strings.Join(t.foreignKeys, ", ADD FOREIGN KEY "))
		}
	}
	return err
}

// analyze gives the planner fresh statistics, and on PostgreSQL clears away dead rows.
func (db *database) analyze(ctx context.Context) error {
	if db.Kind == dial.PostgreSQL {
		return db.exec(ctx, "VACUUM ANALYZE "+allTables())
	}
	return db.exec(ctx, "ANALYZE TABLE "+allTables())
}

func (db *database) drop(ctx context.Context) error {
	return db.exec(ctx, "DROP TABLE IF EXISTS "+allTables())
}

// allTables lists children before their parents.
func allTables() string {
	var names []string
	for _, t := range slices.Backward(tables) {
		names = append(names, "{"+t.name+"}")
	}
	return strings.Join(names, ", ")
}
