package compat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

// What the fixtures come to, once all their pending writes are applied.

const (
	awkwardKey = `a:b\c é` // a row id escapes : and \
	doubledID  = 6         // the account that the statement changes
	orphanID   = 99        // the account that the rejected session lacks
)

var (
	// A field's length takes 4 more bytes from 254 on.
	longNote, longBio = strings.Repeat("n", 254), strings.Repeat("long ", 60) + "bio"

	finalAccounts = map[int64]account{
		1: {1, "ann", 81, nil},
		2: {2, "bob", 230, &longNote},
		3: {3, "cy", 260, nil},
		4: {4, "Dee", 444, new("")},
		7: {7, "gus", 70, new("new")},
		8: {8, "hal", 120, nil},
	}
	finalLines = map[lineKey]line{
		{1, "tea"}:      {1, "tea", 7},
		{1, awkwardKey}: {1, awkwardKey, 3},
		{2, "jam"}:      {2, "jam", 4},
		{7, "oil"}:      {7, "oil", 1},
	}
	finalProfiles = map[string]profile{
		"ann": {"ann", 13, nil}, "bob": {"bob", 22, &longBio}, "dee": {"dee", 4, nil}, "eve": {"eve", 5, nil}, "fay": {"fay", 6, nil},
		"gus": {"gus", 7, nil}, "hal": {"hal", 80, new("again")}, awkwardKey: {awkwardKey, 1, new("odd")},
	}
	finalSample = sample{1, true, -0.125, "12.34", []byte{0, 0xff, '\n'}, time.Date(2001, 2, 3, 4, 5, 6, 789000000, time.UTC)}
)

// same compares through JSON, which follows pointers and shows what differs.
func same[V any](what string, got, want V, err error) error {
	gotText, gotErr := json.Marshal(got)
	wantText, wantErr := json.Marshal(want)
	if err = errors.Join(err, gotErr, wantErr); err != nil {
		return fmt.Errorf("%s: %w", what, err)
	} else if string(gotText) != string(wantText) {
		return fmt.Errorf("%s:\n got %s\nwant %s", what, gotText, wantText)
	}
	return nil
}

func sameRows[K comparable, R any](ctx context.Context, table *writeback.Table[K, R], want map[K]R, absent ...K) error {
	var errs []error
	for key, row := range want {
		got, err := table.Get(ctx, key)
		errs = append(errs, same(fmt.Sprint("reading the row ", key), got, row, err))
	}
	found, err := table.GetMany(ctx, absent)
	return errors.Join(append(errs, same(fmt.Sprint("reading rows among ", absent), len(found), 0, err))...)
}

// checkOverlaidReads reads what a miss can answer without applying anything. The keys that never had a
// row are there for their routes.
func (s *shop) checkOverlaidReads(ctx context.Context) error {
	units, err := s.units.Get(ctx, 1)
	return errors.Join(
		same("reading the adjusted query", units, 10, err),
		sameRows(ctx, s.accounts, finalAccounts, 5, -1, 0, 9, 10, 11, 12, 13, 1000, 1<<40),
		sameRows(ctx, s.lines, finalLines, lineKey{1, "rye"}, lineKey{12, "tea"}, lineKey{-7, ""}),
		sameRows(ctx, s.profiles, finalProfiles, "cy", "ZED", "42", "", "日本"),
		sameRows(ctx, s.samples, map[int64]sample{1: finalSample}, 2))
}

// checkOtherReads reads what may have to wait for the store.
func (s *shop) checkOtherReads(ctx context.Context) error {
	basket, basketErr := s.basket.Get(ctx, 1, 10)
	kinds, kindsErr := s.kinds.Get(ctx, 1)
	others, othersErr := s.kinds.Get(ctx, 2)
	doubled, doubledErr := s.accounts.Get(ctx, doubledID)
	return errors.Join(
		same("reading the list", basket, []line{{1, "tea", 7}, {1, awkwardKey, 3}}, basketErr),
		same("reading the dropped query", []int64{kinds, others}, []int64{2, 1}, errors.Join(kindsErr, othersErr)),
		same("reading the statement's row", doubled, account{doubledID, "fay", 1202, nil}, doubledErr))
}

func storedRows(db *testenv.DB) []string {
	return []string{
		db.Dump("SELECT id, owner, balance, note FROM accounts ORDER BY id"),
		db.Dump("SELECT account, item, quantity FROM order_lines ORDER BY account, quantity"),
		db.Dump("SELECT name, visits, bio FROM profiles ORDER BY visits"),
		db.Dump("SELECT id, CASE WHEN flag THEN 'yes' END, ratio, price, " + db.Pick(
			"HEX(data), DATE_FORMAT(seen, '%Y-%m-%d %T.%f')",
			"upper(encode(data, 'hex')), to_char(seen, 'YYYY-MM-DD HH24:MI:SS.US')",
			"hex(data), strftime('%Y-%m-%d %H:%M:%f000', seen)") + " FROM samples"),
	}
}

func checkStore(db *testenv.DB) error {
	return same("the store's rows", storedRows(db), []string{
		"1 ann 81 NULL; 2 bob 230 " + longNote + "; 3 cy 260 NULL; 4 Dee 444 ; 6 fay 1202 NULL; 7 gus 70 new; 8 hal 120 NULL",
		"1 " + awkwardKey + " 3; 1 tea 7; 2 jam 4; 7 oil 1",
		awkwardKey + " 1 odd; dee 4 NULL; eve 5 NULL; fay 6 NULL; gus 7 NULL; ann 13 NULL; bob 22 " + longBio + "; hal 80 again",
		"1 yes -0.125 12.34 00FF0A 2001-02-03 04:05:06.789000",
	}, nil)
}

// checkRetry lists the rejected session, removes its cause, and retries it.
func (s *shop) checkRetry(ctx context.Context, db *testenv.DB) error {
	list, err := s.Inspector().Rejected(ctx, "", 10)
	if err := same("the number of rejections", len(list), 1, err); err != nil {
		return err
	}
	rejection, err := s.Inspector().Show(ctx, list[0].ID)
	var changes []string
	for _, change := range rejection.Changes {
		changes = append(changes, fmt.Sprint(change.Operation, " ", strings.TrimPrefix(change.Name, "shop."), change.Key, change.Values))
	}
	want := []string{"update accounts[3] [{balance -9 false true}]", "insert order_lines[99 ink] [{account 99 false false} {item ink false false} {quantity 9 false false}]"}
	if err := same("the rejected changes", changes, want, err); err != nil {
		return err
	}
	err = errors.Join(s.accounts.Insert(ctx, account{ID: orphanID, Owner: "late"}), s.Inspector().Retry(ctx, rejection.ID), s.Flush(ctx))
	return same("the store after the retry",
		db.Dump("SELECT balance, item, quantity FROM accounts, order_lines WHERE id = 3 AND account = 99"), "251 ink 9", err)
}
