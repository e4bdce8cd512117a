package writeback_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
	"github.com/cadsdb/cads/writeback/writebacktest"
)

type Post struct {
	ID     int64  `db:"id"`
	Author int64  `db:"author"`
	Title  string `db:"title"`
	Likes  int64  `db:"likes"`
}

// openPosts stands in for [writeback.Open] on real servers.
func openPosts(ctx context.Context, configure ...func(*writeback.Config)) (*writebacktest.Env, *writeback.Table[int64, Post]) {
	env, err := writebacktest.Start(ctx, `
		CREATE TABLE posts (id INTEGER PRIMARY KEY, author INTEGER NOT NULL, title TEXT NOT NULL, likes INTEGER NOT NULL);
		INSERT INTO posts VALUES (1, 7, 'First', 3), (2, 7, 'Second', 5)`, configure...)
	orPanic(err)
	posts, err := writeback.NewTable[int64, Post](ctx, env.Client, "posts")
	orPanic(err)
	return env, posts
}

func orPanic(err error) {
	if err != nil {
		panic(err)
	}
}

func ExampleTable() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()

	post, err := posts.Create(ctx, Post{Author: 8, Title: "Third"})
	orPanic(err)
	orPanic(posts.Update(ctx, post.ID, writeback.Inc("likes", 1), writeback.Set("title", "Last")))
	fmt.Println(posts.Get(ctx, post.ID))

	orPanic(posts.Delete(ctx, post.ID))
	_, err = posts.Get(ctx, post.ID)
	fmt.Println(errors.Is(err, writeback.ErrNotFound))
	// Output:
	// {3 8 Last 1} <nil>
	// true
}

func ExampleClient_Transact() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()

	// Merge the first post into the second. The callback may run more than once.
	orPanic(env.Client.Transact(ctx, func(s *writeback.Session) error {
		first, err := posts.In(s).Get(ctx, 1)
		if err != nil {
			return err
		}
		return errors.Join(posts.In(s).Delete(ctx, 1), posts.In(s).Update(ctx, 2, writeback.Inc("likes", first.Likes)))
	}))
	fmt.Println(posts.GetMany(ctx, []int64{1, 2}))
	// Output: map[2:{2 7 Second 8}] <nil>
}

func ExampleClient_Flush() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()
	stored := func() (likes int) {
		orPanic(env.DB.QueryRowContext(ctx, "SELECT likes FROM posts WHERE id = 1").Scan(&likes))
		return likes
	}

	for range 100 {
		orPanic(posts.Update(ctx, 1, writeback.Inc("likes", 1)))
	}
	fmt.Println("before:", stored())
	orPanic(env.Client.Flush(ctx)) // one UPDATE for them all
	fmt.Println("after:", stored())
	// Output:
	// before: 3
	// after: 103
}

func ExampleNewList() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()
	best, err := writeback.NewList[int64](ctx, posts, writeback.Where("author"), writeback.Desc("likes"))
	orPanic(err)

	fmt.Println(best.Get(ctx, 7, 1))
	orPanic(posts.Update(ctx, 1, writeback.Inc("likes", 10)))
	fmt.Println(best.Get(ctx, 7, 1))
	fmt.Println(best.Count(ctx, 7))
	// Output:
	// [{2 7 Second 5}] <nil>
	// [{1 7 First 13}] <nil>
	// 2 <nil>
}

func ExampleNewQuery() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()
	likesOf, err := writeback.NewQuery(ctx, env.Client, "likes of an author",
		func(ctx context.Context, db stores.SQL, author int64) (sum int64, err error) {
			err = db.QueryRowContext(ctx, "SELECT COALESCE(SUM(likes), 0) FROM posts WHERE author = ?", author).Scan(&sum)
			return sum, err
		},
		writeback.Affects(posts, func(p Post) []int64 { return []int64{p.Author} }, "author", "likes"))
	orPanic(err)

	fmt.Println(likesOf.Get(ctx, 7))
	orPanic(posts.Delete(ctx, 2))
	fmt.Println(likesOf.Get(ctx, 7))
	// Output:
	// 8 <nil>
	// 3 <nil>
}

func ExampleNewStatement() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()
	reset, err := writeback.NewStatement[int64](ctx, env.Client, "reset likes", "UPDATE posts SET likes = 0 WHERE author = ?")
	orPanic(err)

	orPanic(reset.Exec(ctx, 7, posts.Entries())) // it may change any row
	fmt.Println(posts.Get(ctx, 2))
	// Output: {2 7 Second 0} <nil>
}

func ExampleDurability() {
	ctx := context.Background()
	env, posts := openPosts(ctx)
	defer func() { orPanic(env.Close()) }()

	// This one call is acknowledged only once the database has it.
	orPanic(posts.With(writeback.Durability{Store: true}).Update(ctx, 1, writeback.Set("title", "Safe")))
	var title string
	orPanic(env.DB.QueryRowContext(ctx, "SELECT title FROM posts WHERE id = 1").Scan(&title))
	fmt.Println(title)
	// Output: Safe
}

func ExampleReads() {
	ctx := context.Background()
	env, posts := openPosts(ctx, func(c *writeback.Config) { c.LocalCache.MaxBytes = 64 << 20 })
	defer func() { orPanic(env.Close()) }()

	// Other clients' writes may take 100 ms to show, and this one's show at once.
	recent := posts.With(writeback.Reads{MaxStaleness: 100 * time.Millisecond})
	fmt.Println(recent.Get(ctx, 1))
	orPanic(posts.Update(ctx, 1, writeback.Inc("likes", 1)))
	fmt.Println(recent.Get(ctx, 1))
	// Output:
	// {1 7 First 3} <nil>
	// {1 7 First 4} <nil>
}
