package bg

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/writeback"
)

type (
	pair struct {
		Invitee userID `db:"invitee"`
		Inviter userID `db:"inviter"`
	}
	byInvitee struct {
		Invitee userID `db:"invitee"`
		Status  status `db:"status"`
	}
	byInviter struct {
		Inviter userID `db:"inviter"`
		Status  status `db:"status"`
	}
)

// cachedTables reads the tables through a cached list for each side of the pairs.
type cachedTables struct {
	cachedUsers
	graph       *graph
	friendships *writeback.Table[pair, friendship]
	received    *writeback.List[byInvitee, friendship]
	sent        *writeback.List[byInviter, friendship]
}

func (t *tables) throughCADS(ctx context.Context) (_ access, err error) {
	a := &cachedTables{graph: t.graph}
	if a.cachedUsers, err = newCachedUsers(ctx, t.System); err != nil {
		return nil, err
	}
	if a.friendships, err = harness.NewTable[pair, friendship](ctx, t.System, t.friendships); err != nil {
		return nil, err
	}
	if a.received, err = writeback.NewList[byInvitee](ctx, a.friendships, writeback.Asc("inviter")); err != nil {
		return nil, err
	}
	a.sent, err = writeback.NewList[byInviter](ctx, a.friendships, writeback.Asc("invitee"))
	return a, err
}

// warm fetches the friendships' rows by the model's keys, as that takes far fewer queries than
// reading them list by list. Counting a list caches its keys.
func (a *cachedTables) warm(ctx context.Context, ids []userID) error {
	var keys []pair
	_, err := a.users.GetMany(ctx, ids)
	for _, id := range ids {
		for s, links := range a.graph.now[id].Load().lists {
			for _, l := range links {
				if l&invited == 0 {
					keys = append(keys, pair{id, l.user()})
				}
			}
			if err == nil {
				_, err = a.received.Count(ctx, byInvitee{id, status(s)})
			}
		}
		if err == nil {
			_, err = a.sent.Count(ctx, byInviter{id, confirmed})
		}
	}
	for batch := range slices.Chunk(keys, 1000) {
		if err == nil {
			_, err = a.friendships.GetMany(ctx, batch)
		}
	}
	return err
}

// list needs a session, to see both sides at one instant, only if few friends invited the user.
func (a *cachedTables) list(ctx context.Context, id userID, s status) ([]profile, error) {
	var sent []friendship
	received, err := a.received.Get(ctx, byInvitee{id, s}, listLength)
	if err == nil && s == confirmed && len(received) < listLength {
		err = a.client.View(ctx, func(session *writeback.Session) (err error) {
			sent = nil
			if received, err = a.received.In(session).Get(ctx, byInvitee{id, s}, listLength); err == nil && len(received) < listLength {
				sent, err = a.sent.In(session).Get(ctx, byInviter{id, s}, listLength-len(received))
			}
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	members := make([]userID, 0, listLength)
	for _, f := range received {
		members = append(members, f.Inviter)
	}
	for _, f := range sent {
		members = append(members, f.Invitee)
	}
	return a.profiles(ctx, members)
}

func (a *cachedTables) write(ctx context.Context, w write) error {
	return a.client.Transact(ctx, func(s *writeback.Session) error {
		users, friendships, key := a.users.In(s), a.friendships.In(s), pair{w.invitee, w.inviter}
		switch w.action {
		case invite:
			return errors.Join(
				friendships.Insert(ctx, friendship{w.invitee, w.inviter, pending}),
				users.Update(ctx, w.invitee, writeback.Inc("pending_count", 1)))
		case reject:
			return errors.Join(
				friendships.Delete(ctx, key),
				users.Update(ctx, w.invitee, writeback.Inc("pending_count", -1)))
		case accept:
			return errors.Join(
				friendships.Update(ctx, key, writeback.Set("status", confirmed)),
				users.Update(ctx, w.invitee, writeback.Inc("pending_count", -1), writeback.Inc("friend_count", 1)),
				users.Update(ctx, w.inviter, writeback.Inc("friend_count", 1)))
		default:
			return errors.Join(
				friendships.Delete(ctx, key),
				users.Update(ctx, w.invitee, writeback.Inc("friend_count", -1)),
				users.Update(ctx, w.inviter, writeback.Inc("friend_count", -1)))
		}
	})
}

// cachedUsers reads profiles through CADS, in either layout.
type cachedUsers struct {
	client *writeback.Client
	users  *writeback.Table[userID, profile]
}

func newCachedUsers(ctx context.Context, s *harness.System) (cachedUsers, error) {
	users, err := harness.NewTable[userID, profile](ctx, s, s.Table)
	return cachedUsers{s.Client, users}, err
}

func (a cachedUsers) profile(ctx context.Context, id userID) (profile, error) {
	return a.users.Get(ctx, id)
}

func (a cachedUsers) profiles(ctx context.Context, ids []userID) ([]profile, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	found, err := a.users.GetMany(ctx, ids)
	if err != nil {
		return nil, err
	}
	profiles := make([]profile, len(ids))
	for i, id := range ids {
		var ok bool
		if profiles[i], ok = found[id]; !ok {
			return nil, fmt.Errorf("user %d is in a list, and does not exist", id)
		}
	}
	return profiles, nil
}
