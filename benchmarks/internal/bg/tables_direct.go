package bg

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

// directTables is the baseline in SQL: a prepared statement for each read, and a transaction of
// two for each write.
type directTables struct {
	db                       *sql.DB
	user, inviters, friends  *sql.Stmt
	changePair               [thaw + 1]*sql.Stmt
	countInvitee, countsBoth *sql.Stmt
}

func (t *tables) direct(ctx context.Context) (access, error) {
	details := strings.Join(detailNames[:], ", ")
	side := func(order int, own, other string) string {
		return fmt.Sprintf("SELECT %d AS side, id, %s FROM %s JOIN %s ON id = %s WHERE %s = ? AND status = ? ORDER BY %[5]s LIMIT %[7]d",
			order, details, t.friendships, t.Table, other, own, listLength)
	}
	inviters, invitees := side(0, "invitee", "inviter"), side(1, "inviter", "invitee")
	// Writes must lock users in the order of their ids, which the other stores do unasked.
	both := "id IN (?, ?)"
	if t.DB.Kind == dial.PostgreSQL {
		both = "id IN (SELECT id FROM " + t.Table + " WHERE " + both + " ORDER BY id FOR UPDATE)"
	}
	const ofPair = " WHERE invitee = ? AND inviter = ?"
	a := &directTables{db: t.DB.DB}
	return a, t.PrepareAll(ctx, map[**sql.Stmt]string{
		&a.user:     "SELECT * FROM " + t.Table + " WHERE id = ?",
		&a.inviters: inviters,
		&a.friends:  fmt.Sprintf("SELECT * FROM (%s) a UNION ALL SELECT * FROM (%s) b ORDER BY side, id LIMIT %d", inviters, invitees, listLength),

		&a.changePair[invite]: fmt.Sprintf("INSERT INTO %s VALUES (?, ?, %d)", t.friendships, pending),
		&a.changePair[accept]: fmt.Sprintf("UPDATE %s SET status = %d%s", t.friendships, confirmed, ofPair),
		&a.changePair[reject]: "DELETE FROM " + t.friendships + ofPair,
		&a.changePair[thaw]:   "DELETE FROM " + t.friendships + ofPair,

		&a.countInvitee: "UPDATE " + t.Table + " SET pending_count = pending_count + ? WHERE id = ?",
		&a.countsBoth: "UPDATE " + t.Table + " SET friend_count = friend_count + ?, " +
			"pending_count = pending_count + CASE WHEN id = ? THEN ? ELSE 0 END WHERE " + both,
	})
}

func (a *directTables) warm(ctx context.Context, ids []userID) error { return readUsers(ctx, a, ids) }

func (a *directTables) profile(ctx context.Context, id userID) (p profile, err error) {
	err = a.user.QueryRowContext(ctx, id).Scan(p.targets(&p.ID, &p.FriendCount, &p.PendingCount)...)
	return p, err
}

// list needs the dearer query, over both sides of the pairs, only if few friends invited the user.
func (a *directTables) list(ctx context.Context, id userID, s status) ([]profile, error) {
	var p profile
	var side int
	dest, profiles := p.targets(&side, &p.ID), make([]profile, 0, listLength)
	collect := func() { profiles = append(profiles, p) }
	err := harness.Query(ctx, a.inviters, dest, collect, id, int32(s))
	if err == nil && s == confirmed && len(profiles) < listLength {
		profiles = profiles[:0]
		err = harness.Query(ctx, a.friends, dest, collect, id, int32(s), id, int32(s))
	}
	return profiles, err
}

func (a *directTables) write(ctx context.Context, w write) error {
	tx, err := a.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	_, err = tx.StmtContext(ctx, a.changePair[w.action]).ExecContext(ctx, w.invitee, w.inviter)
	switch d := w.deltas(); {
	case err != nil:
	case d[confirmed] == 0:
		_, err = tx.StmtContext(ctx, a.countInvitee).ExecContext(ctx, d[pending], w.invitee)
	default:
		_, err = tx.StmtContext(ctx, a.countsBoth).ExecContext(ctx, d[confirmed], w.invitee, d[pending], w.invitee, w.inviter)
	}
	if err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}
