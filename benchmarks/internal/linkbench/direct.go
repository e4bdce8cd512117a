package linkbench

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

// direct is the baseline. Every statement is prepared, and only a write that may change a count
// has a transaction. PostgreSQL does even that in one statement.
type direct struct {
	db *dial.Database

	selectNode, insertNode, changeNode, removeNode *sql.Stmt
	selectLink, selectList, selectCount            *sql.Stmt
	// show is for a link that is not visible, and refresh and hide are for one that is.
	show, refresh, hide, recount *sql.Stmt
}

func newDirect(ctx context.Context, t *tables) (*direct, error) {
	const (
		ofList    = " WHERE id1 = ? AND link_type = ?"
		ofVisible = ofList + " AND id2 = ? AND visibility = 1"
	)
	insertNode := "INSERT INTO " + t.nodes + " (type, version, time, data) VALUES (?, ?, ?, ?)"
	show := "INSERT INTO " + t.links + " VALUES (?, ?, ?, 1, ?, ?, ?) "
	hide := "UPDATE " + t.links + " SET visibility = 0" + ofVisible
	recount := "UPDATE " + t.counts + " SET count = count + ?, time = ?, version = version + 1" + ofList
	if t.DB.Kind == dial.MySQL {
		// It changes a visible link too, and LAST_INSERT_ID brings back the visibility that it found.
		show += "ON DUPLICATE KEY UPDATE visibility = LAST_INSERT_ID(visibility) | 1, time = VALUES(time), version = VALUES(version), data = VALUES(data)"
	} else {
		show += "ON CONFLICT (id1, link_type, id2) DO UPDATE SET visibility = 1, time = excluded.time, version = excluded.version, " +
			"data = excluded.data WHERE " + t.links + ".visibility = 0"
	}
	if t.DB.Kind == dial.PostgreSQL {
		counted := func(change string) string {
			return "WITH changed AS (" + change + " RETURNING 1) " + recount + " AND EXISTS (SELECT FROM changed)"
		}
		insertNode, show, hide = insertNode+" RETURNING id", counted(show), counted(hide)
	}
	d := &direct{db: t.DB}
	err := t.PrepareAll(ctx, map[**sql.Stmt]string{
		&d.selectNode: "SELECT * FROM " + t.nodes + " WHERE id = ?",
		&d.insertNode: insertNode,
		&d.changeNode: "UPDATE " + t.nodes + " SET version = ?, time = ?, data = ? WHERE id = ?",
		&d.removeNode: "DELETE FROM " + t.nodes + " WHERE id = ?",

		&d.selectLink:  "SELECT id2, time, version, data FROM " + t.links + ofVisible,
		&d.selectList:  fmt.Sprint(t.listQuery(), " LIMIT ", listLimit),
		&d.selectCount: "SELECT count FROM " + t.counts + ofList,

		&d.show:    show,
		&d.refresh: "UPDATE " + t.links + " SET time = ?, version = ?, data = ?" + ofVisible,
		&d.hide:    hide,
		&d.recount: recount,
	})
	if err != nil {
		return nil, err
	}
	return d, t.PrepareOnPool(ctx)
}

// warm has nothing to do, as loading has left the rows in the store's memory.
func (*direct) warm(context.Context, *graph, int64, int64) error { return nil }

func (d *direct) getNode(ctx context.Context, id int64) (n node, found bool, err error) {
	err = harness.Query(ctx, d.selectNode, n.targets(), func() { found = true }, id)
	return n, found, err
}

func (d *direct) addNode(ctx context.Context, n node) (id int64, err error) {
	if d.db.Kind == dial.PostgreSQL {
		err = d.insertNode.QueryRowContext(ctx, n.Type, n.Version, n.Time, n.Data).Scan(&id)
		return id, err
	}
	result, err := d.insertNode.ExecContext(ctx, n.Type, n.Version, n.Time, n.Data)
	if err != nil {
		return 0, err
	}
	return result.LastInsertId()
}

func (d *direct) updateNode(ctx context.Context, n node) error {
	_, err := d.changeNode.ExecContext(ctx, n.Version, n.Time, n.Data, n.ID)
	return err
}

func (d *direct) deleteNode(ctx context.Context, id int64) error {
	_, err := d.removeNode.ExecContext(ctx, id)
	return err
}

func (d *direct) getLink(ctx context.Context, k linkKey) (i item, found bool, err error) {
	err = harness.Query(ctx, d.selectLink, i.targets(), func() { found = true }, k.ID1, k.Type, k.ID2)
	return i, found, err
}

func (d *direct) getList(ctx context.Context, k listKey) (l list, err error) {
	var i item
	err = harness.Query(ctx, d.selectList, i.targets(), func() { l = append(l, i) }, k.ID1, k.Type)
	return l, err
}

func (d *direct) countLinks(ctx context.Context, k listKey) (n int64, err error) {
	err = d.selectCount.QueryRowContext(ctx, k.ID1, k.Type).Scan(&n)
	return n, err
}

// putLink begins with the statement that is likelier to apply, and goes back and forth if other
// threads show and hide the link in between.
func (d *direct) putLink(ctx context.Context, l link, likelyVisible bool) (err error) {
	for done := false; !done && err == nil; likelyVisible = !likelyVisible {
		if likelyVisible {
			done, err = retried(func() (bool, error) {
				return changedRow(d.refresh.ExecContext(ctx, l.Time, l.Version, l.Data, l.ID1, l.Type, l.ID2))
			})
		} else {
			done, err = d.counted(ctx, d.show, l.key(), +1, l.Time, l.Time, l.Version, l.Data)
			done = done || d.db.Kind == dial.MySQL
		}
	}
	return err
}

func (d *direct) hideLink(ctx context.Context, k linkKey, at stamp) error {
	_, err := d.counted(ctx, d.hide, k, -1, at)
	return err
}

// counted runs show or hide. If that changes the link's visibility, it adds delta to the count
// in the same transaction.
func (d *direct) counted(ctx context.Context, change *sql.Stmt, k linkKey, delta int64, at stamp, values ...any) (changed bool, err error) {
	ofLink, ofCount := append([]any{k.ID1, k.Type, k.ID2}, values...), []any{delta, at, k.ID1, k.Type}
	return retried(func() (bool, error) {
		if d.db.Kind == dial.PostgreSQL {
			return changedRow(change.ExecContext(ctx, append(ofLink, ofCount...)...))
		}
		tx, err := d.db.BeginTx(ctx, nil)
		if err != nil {
			return false, err
		}
		outcome := changedRow
		if change == d.show && d.db.Kind == dial.MySQL {
			outcome = foundNoneVisible
		}
		changed, err := outcome(tx.StmtContext(ctx, change).ExecContext(ctx, ofLink...))
		if changed {
			_, err = tx.StmtContext(ctx, d.recount).ExecContext(ctx, ofCount...)
		}
		if err != nil {
			return false, errors.Join(err, tx.Rollback())
		}
		return changed, tx.Commit()
	})
}

func changedRow(result sql.Result, err error) (bool, error) {
	if err != nil {
		return false, err
	}
	rows, err := result.RowsAffected()
	return rows > 0, err
}

// foundNoneVisible reads the answer of MySQL's show.
func foundNoneVisible(result sql.Result, err error) (bool, error) {
	if err != nil {
		return false, err
	}
	visibility, err := result.LastInsertId()
	return err == nil && visibility != int64(visible), err
}

// maxAttempts bounds how often a write runs, when the store keeps picking it to end a deadlock.
const maxAttempts = 20

func retried(write func() (bool, error)) (changed bool, err error) {
	for range maxAttempts {
		if changed, err = write(); !harness.IsDeadlock(err) {
			break
		}
	}
	return changed, err
}
