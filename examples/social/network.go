package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// likes has no foreign key: a per-record row may reach the database before its profile does.
const schema = `
CREATE TABLE IF NOT EXISTS profiles (
	id   INTEGER PRIMARY KEY AUTOINCREMENT,
	name TEXT NOT NULL,
	city TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS likes (
	profile INTEGER PRIMARY KEY,
	total   INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS friendships (
	profile INTEGER NOT NULL REFERENCES profiles (id),
	friend  INTEGER NOT NULL REFERENCES profiles (id),
	PRIMARY KEY (profile, friend)
)`

type profile struct {
	ID   int64  `db:"id" json:"id"`
	Name string `db:"name" json:"name"`
	City string `db:"city" json:"city"`
}

type likeCount struct {
	Profile int64 `db:"profile"`
	Total   int64 `db:"total"`
}

// A friendship is one direction of a pair. It is both the row and its key.
type friendship struct {
	Profile int64 `db:"profile"`
	Friend  int64 `db:"friend"`
}

type cityCount struct {
	City    string `json:"city"`
	Friends int64  `json:"friends"`
}

// A network is the service's data. Its tables, list and query are declared once, and shared by
// all requests.
type network struct {
	client      *writeback.Client
	profiles    *writeback.Table[int64, profile]
	likes       *writeback.Table[int64, likeCount]
	friendships *writeback.Table[friendship, friendship]
	friendsOf   *writeback.List[int64, friendship]
	citiesOf    *writeback.Query[int64, []cityCount]
}

func openNetwork(ctx context.Context, client *writeback.Client) (n *network, err error) {
	n = &network{client: client}
	if n.profiles, err = writeback.NewTable[int64, profile](ctx, client, "profiles"); err != nil {
		return nil, err
	}
	// However often a profile is liked, Redis holds one buffered write for it.
	if n.likes, err = writeback.NewTable[int64, likeCount](ctx, client, "likes", writeback.PerRecord()); err != nil {
		return nil, err
	}
	if n.friendships, err = writeback.NewTable[friendship, friendship](ctx, client, "friendships"); err != nil {
		return nil, err
	}
	if n.friendsOf, err = writeback.NewList[int64](ctx, n.friendships, writeback.Where("profile"), writeback.Asc("friend")); err != nil {
		return nil, err
	}
	// A query names a source for each table that it reads. A profile's row does not tell whose
	// friend it is, so a new profile or a move drops every result. A change of name drops none.
	n.citiesOf, err = writeback.NewQuery(ctx, client, "friends-by-city", loadCities,
		writeback.AffectsByKey(n.friendships, func(f friendship) []int64 { return []int64{f.Profile} }),
		writeback.AffectsAll[int64](n.profiles, "city"))
	return n, err
}

func loadCities(ctx context.Context, db stores.SQL, id int64) ([]cityCount, error) {
	rows, err := db.QueryContext(ctx, `
		SELECT p.city, count(*) FROM friendships f JOIN profiles p ON p.id = f.friend
		WHERE f.profile = ? GROUP BY p.city ORDER BY count(*) DESC, p.city LIMIT 20`, id)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var cities []cityCount
	for rows.Next() {
		var c cityCount
		if err := rows.Scan(&c.City, &c.Friends); err != nil {
			return nil, err
		}
		cities = append(cities, c)
	}
	return cities, rows.Err()
}

func (n *network) create(ctx context.Context, p profile) (created profile, err error) {
	err = n.client.Transact(ctx, func(s *writeback.Session) (err error) {
		if created, err = n.profiles.In(s).Create(ctx, p); err != nil {
			return err
		}
		return n.likes.In(s).Put(ctx, likeCount{Profile: created.ID})
	})
	return created, err
}

func (n *network) edit(ctx context.Context, id int64, name, city *string) error {
	var changes []writeback.Change
	if name != nil {
		changes = append(changes, writeback.Set("name", *name))
	}
	if city != nil {
		changes = append(changes, writeback.Set("city", *city))
	}
	return n.profiles.Update(ctx, id, changes...)
}

// like needs no session. Increments never conflict, however hot the row.
func (n *network) like(ctx context.Context, id int64) error {
	return n.likes.Update(ctx, id, writeback.Inc("total", 1))
}

type summary struct {
	profile
	Likes   int64 `json:"likes"`
	Friends int64 `json:"friends"`
}

// summarize reads each part alone. They need not be of one instant, and a session that read the
// likes would start over whenever one arrived.
func (n *network) summarize(ctx context.Context, id int64) (s summary, err error) {
	if s.profile, err = n.profiles.Get(ctx, id); err != nil {
		return s, err
	}
	likes, err := n.likes.Get(ctx, id)
	if err != nil {
		return s, err
	}
	s.Likes = likes.Total
	s.Friends, err = n.friendsOf.Count(ctx, id)
	return s, err
}

// befriend writes both directions, or neither. It checks the profiles itself, because the
// database sees the foreign keys only after the write is acknowledged.
func (n *network) befriend(ctx context.Context, a, b int64) error {
	if a == b {
		return fmt.Errorf("%w: a profile cannot be its own friend", errBadRequest)
	}
	return n.client.Transact(ctx, func(s *writeback.Session) error {
		found, err := n.profiles.In(s).GetMany(ctx, []int64{a, b})
		if err != nil {
			return err
		} else if len(found) < 2 {
			return writeback.ErrNotFound
		}
		return errors.Join(
			n.friendships.In(s).Put(ctx, friendship{a, b}),
			n.friendships.In(s).Put(ctx, friendship{b, a}))
	})
}

func (n *network) unfriend(ctx context.Context, a, b int64) error {
	return n.client.Transact(ctx, func(s *writeback.Session) error {
		return errors.Join(
			n.friendships.In(s).Delete(ctx, friendship{a, b}),
			n.friendships.In(s).Delete(ctx, friendship{b, a}))
	})
}

type friendsPage struct {
	Friends []profile `json:"friends"`
	Total   int64     `json:"total"`
	// Next is the "after" of the next page, if there is one.
	Next int64 `json:"next,omitempty"`
}

// friends returns a page and the total as they were at one instant.
func (n *network) friends(ctx context.Context, id, after int64, limit int) (page friendsPage, err error) {
	err = n.client.View(ctx, func(s *writeback.Session) error {
		page = friendsPage{Friends: []profile{}} // the callback may run again
		if _, err := n.profiles.In(s).Get(ctx, id); err != nil {
			return err
		}
		rows, err := n.friendsOf.In(s).After(ctx, id, friendship{id, after}, limit+1)
		if err != nil {
			return err
		}
		if len(rows) > limit {
			rows, page.Next = rows[:limit], rows[limit-1].Friend
		}
		ids := make([]int64, len(rows))
		for i, row := range rows {
			ids[i] = row.Friend
		}
		found, err := n.profiles.In(s).GetMany(ctx, ids)
		if err != nil {
			return err
		}
		for _, friend := range ids {
			page.Friends = append(page.Friends, found[friend])
		}
		page.Total, err = n.friendsOf.In(s).Count(ctx, id)
		return err
	})
	return page, err
}

// cities counts a profile's friends in the cities that have most of them.
func (n *network) cities(ctx context.Context, id int64) ([]cityCount, error) {
	if _, err := n.profiles.Get(ctx, id); err != nil {
		return nil, err
	}
	cities, err := n.citiesOf.Get(ctx, id)
	return append([]cityCount{}, cities...), err // [] in JSON, never null
}
