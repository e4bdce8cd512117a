package bg

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
	"github.com/cadsdb/cads/internal/dial"
)

// tables is the layout in SQL: users with their counts, and one friendship row for each pair.
type tables struct {
	*harness.System
	graph       *graph
	friendships string
}

func (t *tables) load(ctx context.Context, c Config) error {
	text := fmt.Sprintf(" VARCHAR(%d) NOT NULL", detailLength)
	err := t.exec(ctx,
		"CREATE TABLE "+t.Table+" (id INTEGER PRIMARY KEY, friend_count INTEGER NOT NULL, pending_count INTEGER NOT NULL, "+
			strings.Join(detailNames[:], text+", ")+text+")",
		"CREATE TABLE "+t.friendships+" (invitee INTEGER NOT NULL, inviter INTEGER NOT NULL, status INTEGER NOT NULL, PRIMARY KEY (invitee, inviter))")
	if err != nil {
		return err
	}
	err = t.Fill(ctx, t.Table, int64(c.Users), 3+len(detailNames), func(args []any, id int64) []any {
		p := c.profile(userID(id))
		args = append(args, p.ID, p.FriendCount, p.PendingCount)
		for _, detail := range p.details() {
			args = append(args, *detail)
		}
		return args
	})
	if err != nil {
		return err
	}
	err = t.Fill(ctx, t.friendships, c.pairs(), 3, func(args []any, i int64) []any {
		f := c.pair(i)
		return append(args, f.Invitee, f.Inviter, f.Status)
	})
	if err != nil {
		return err
	}
	analyze := "ANALYZE " // so that the planner knows the indexes' worth
	if t.DB.Kind == dial.MySQL {
		analyze = "ANALYZE TABLE "
	}
	return t.exec(ctx,
		"CREATE INDEX "+t.friendships+"_in ON "+t.friendships+" (invitee, status, inviter)",
		"CREATE INDEX "+t.friendships+"_out ON "+t.friendships+" (inviter, status, invitee)",
		analyze+t.Table, analyze+t.friendships)
}

func (t *tables) exec(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := t.DB.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// targets returns where to scan some columns of a user, and then the details.
func (p *profile) targets(first ...any) []any {
	dest := append(make([]any, 0, len(first)+len(detailNames)), first...)
	for _, detail := range p.details() {
		dest = append(dest, detail)
	}
	return dest
}

func (t *tables) dump(ctx context.Context, each func(*profile, [2][]userID) error) error {
	lists := make([][2][]link, len(t.graph.now))
	known := func(id userID) bool { return id >= 0 && int(id) < len(lists) }
	var f friendship
	err := t.Scan(ctx, t.friendships, []any{&f.Invitee, &f.Inviter, &f.Status}, func() error {
		if !known(f.Invitee) || !known(f.Inviter) || f.Status != pending && f.Status != confirmed {
			return fmt.Errorf("it has a friendship of %d and %d that was never written", f.Inviter, f.Invitee)
		}
		t.graph.file(lists, f)
		return nil
	})
	if err != nil {
		return err
	}
	var p profile
	return t.Scan(ctx, t.Table, p.targets(&p.ID, &p.FriendCount, &p.PendingCount), func() error {
		var members [2][]userID
		for s := 0; s < len(members) && known(p.ID); s++ {
			slices.Sort(lists[p.ID][s])
			members[s] = usersOf(lists[p.ID][s])
		}
		return each(&p, members)
	})
}
