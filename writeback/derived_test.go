package writeback_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// A blog has every kind of list and query. Its posts move between authors and change their rank.
type (
	post struct {
		ID     int64
		Author *int64
		Rank   *int64 `db:"ranking"`
		Likes  int64
	}
	author struct {
		ID   int64
		Name string
	}
	// postStub is an older struct, which knows nothing of what the lists use.
	postStub struct{ ID, Likes int64 }

	summary struct{ Posts, Likes int64 }
)

const blogAuthors, blogPosts = 3, 24

type blog struct {
	*writeback.Client
	site    *site
	posts   *writeback.Table[int64, post]
	stubs   *writeback.Table[int64, postStub]
	authors *writeback.Table[int64, author]

	// These are nil in a process that only writes.
	byAuthor  *writeback.List[*int64, post]
	byLikes   *writeback.List[struct{}, post]
	summaries *writeback.Query[int64, summary] // adjusted by query result changes
	bylines   *writeback.Query[int64, string]  // a join, dropped by writes
}

func (s *site) createBlog() {
	s.db.Do("CREATE TABLE authors (id BIGINT PRIMARY KEY, name VARCHAR(20) NOT NULL)",
		"CREATE TABLE posts (id BIGINT PRIMARY KEY, author BIGINT DEFAULT 1, ranking BIGINT DEFAULT 2, likes BIGINT NOT NULL)",
		"INSERT INTO authors VALUES (0, 'a'), (1, 'b'), (2, 'c')",
		"INSERT INTO posts VALUES (1, 0, 1, 5), (2, 0, NULL, 1), (3, 1, 1, 0), (4, NULL, 3, 2)")
}

func (s *site) blogWriter(options ...option) *blog {
	s.Helper()
	client := s.open(options...)
	authors, err := writeback.NewTable[int64, author](s.ctx, client, "authors") // always in the queue
	must(s, err)
	return &blog{Client: client, site: s, authors: authors, posts: declare[int64, post](s, client, "posts"), stubs: declare[int64, postStub](s, client, "posts")}
}

func authorOf(p post) []int64 {
	if p.Author == nil {
		return nil
	}
	return []int64{*p.Author}
}

const summarySQL = "SELECT COUNT(*), COALESCE(SUM(likes), 0) FROM posts WHERE author = ?"

func adjustSummary(sum summary, before, after *post) summary {
	if before != nil {
		sum = summary{sum.Posts - 1, sum.Likes - before.Likes}
	}
	if after != nil {
		sum = summary{sum.Posts + 1, sum.Likes + after.Likes}
	}
	return sum
}

func (s *site) loadSummary(ctx context.Context, db stores.SQL, id int64) (sum summary, err error) {
	return sum, db.QueryRowContext(ctx, s.db.Bind(summarySQL), id).Scan(&sum.Posts, &sum.Likes)
}

func (s *site) loadByline(ctx context.Context, db stores.SQL, id int64) (string, error) {
	var name string
	var last sql.Null[int64]
	err := db.QueryRowContext(ctx, s.db.Bind("SELECT a.name, MAX(p.id) FROM authors a LEFT JOIN posts p ON p.author = a.id WHERE a.id = ? GROUP BY a.name"), id).Scan(&name, &last)
	return fmt.Sprint(name, " ", last), err
}

func (s *site) blog(options ...option) *blog {
	s.Helper()
	b, errs := s.blogWriter(options...), make([]error, 4)
	b.byAuthor, errs[0] = writeback.NewList[*int64](s.ctx, b.posts, writeback.Where("author"), writeback.Desc("ranking"))
	b.byLikes, errs[1] = writeback.NewList[struct{}](s.ctx, b.posts, writeback.Asc("likes"))
	b.summaries, errs[2] = writeback.NewQuery(s.ctx, b.Client, "summary", s.loadSummary, writeback.Adjusts(b.posts, authorOf, adjustSummary, "author", "likes"))
	b.bylines, errs[3] = writeback.NewQuery(s.ctx, b.Client, "byline", s.loadByline,
		writeback.Affects(b.posts, authorOf, "author"), writeback.AffectsByKey(b.authors, func(id int64) []int64 { return []int64{id} }))
	must(s, errors.Join(errs...))
	return b
}

func maybe(r *rand.Rand, n int64) *int64 {
	if v := r.Int64N(n + 1); v < n {
		return &v
	}
	return nil
}

// scribble makes one to three random writes in a session.
func (b *blog) scribble(r *rand.Rand) error {
	ctx, seed := b.site.ctx, r.Uint64()
	return b.Transact(ctx, func(x *writeback.Session) error {
		r := rand.New(rand.NewPCG(seed, 0))
		for range max(1, r.IntN(6)-2) {
			p, posts := post{r.Int64N(blogPosts), maybe(r, blogAuthors), maybe(r, 4), r.Int64N(5)}, b.posts.In(x)
			var err error
			switch r.IntN(16) {
			case 0, 1, 2:
				err = posts.Insert(ctx, p)
			case 3, 4:
				err = posts.Put(ctx, p)
			case 5, 6:
				err = posts.Delete(ctx, p.ID)
			case 7, 8:
				err = posts.Update(ctx, p.ID, set("author", p.Author))
			case 9, 10:
				err = posts.Update(ctx, p.ID, set("ranking", p.Rank))
			case 11, 12:
				err = b.stubs.In(x).Update(ctx, p.ID, inc("likes", 1))
			case 13:
				err = b.stubs.In(x).Delete(ctx, p.ID)
			case 14:
				return b.stubs.In(x).Put(ctx, postStub{p.ID, p.Likes}) // which may leave the rest to its defaults
			default:
				err = b.authors.In(x).Update(ctx, r.Int64N(blogAuthors), set("name", fmt.Sprint("n", r.IntN(100))))
			}
			if err != nil && !errors.Is(err, writeback.ErrNotFound) && !errors.Is(err, writeback.ErrExists) {
				return err
			}
		}
		return nil
	})
}

// audit checks that a list, its count and two queries tell of one instant.
func (b *blog) audit(id int64) error {
	ctx := b.site.ctx
	return b.View(ctx, func(x *writeback.Session) error {
		sum, errSum := b.summaries.In(x).Get(ctx, id)
		count, errCount := b.byAuthor.In(x).Count(ctx, &id)
		posts, errPosts := b.byAuthor.In(x).Get(ctx, &id, blogPosts)
		byline, errByline := b.bylines.In(x).Get(ctx, id)
		if err := errors.Join(errSum, errCount, errPosts, errByline); err != nil {
			return err
		}
		var listed summary
		var last sql.Null[int64]
		for _, p := range posts {
			listed, last = adjustSummary(listed, nil, &p), sql.Null[int64]{V: max(last.V, p.ID), Valid: true}
		}
		if listed != sum || count != sum.Posts || !strings.HasSuffix(byline, fmt.Sprint(last)) {
			b.site.Errorf("author %d: the list has %v and ends at %v, the count is %d, the summary %v, the byline %q", id, listed, last, count, sum, byline)
		}
		return nil
	})
}

func showPosts(posts []post, err error) string {
	if err != nil {
		return err.Error()
	}
	lines := make([]string, len(posts))
	for i, p := range posts {
		lines[i] = fmt.Sprint(p.ID, " ", p.Likes)
	}
	return strings.Join(lines, "; ")
}

func showValue[V any](v V, err error) string {
	if err != nil {
		return err.Error()
	}
	return strings.Trim(fmt.Sprint(v), "{}")
}

// answers reads every list and query through the cache. The keys are their SQL.
func (b *blog) answers(r *rand.Rand) map[string]string {
	ctx, got := b.site.ctx, map[string]string{}
	const all = "SELECT id, likes FROM posts "
	for id := range int64(blogAuthors + 1) {
		who, where, limit := &id, fmt.Sprint("WHERE author = ", id), 1+r.IntN(8)
		if id == blogAuthors {
			who, where = nil, "WHERE author IS NULL"
		}
		got["SELECT COUNT(*) FROM posts "+where] = showValue(b.byAuthor.Count(ctx, who))
		page, err := b.byAuthor.Get(ctx, who, limit)
		got[fmt.Sprint(all, where, " ORDER BY ranking DESC, id DESC LIMIT ", limit)] = showPosts(page, err)
		if len(page) == limit {
			got[fmt.Sprint(all, where, " ORDER BY ranking DESC, id DESC LIMIT 3 OFFSET ", limit)] = showPosts(b.byAuthor.After(ctx, who, page[limit-1], 3))
		}
		if who != nil {
			got[strings.Replace(summarySQL, "?", fmt.Sprint(id), 1)] = showValue(b.summaries.Get(ctx, id))
			name, _, _ := strings.Cut(showValue(b.bylines.Get(ctx, id)), " ")
			got[fmt.Sprint("SELECT name FROM authors WHERE id = ", id)] = name
		}
	}
	from, to, limit := r.Int64N(blogPosts), r.Int64N(blogPosts), 1+r.IntN(blogPosts)
	got[fmt.Sprint(all, "ORDER BY likes, id LIMIT ", limit)] = showPosts(b.byLikes.Get(ctx, struct{}{}, limit))
	got[fmt.Sprint(all, "WHERE id >= ", from, " ORDER BY id LIMIT ", limit)] = showPosts(b.posts.Scan(ctx, from, limit))
	got[fmt.Sprint(all, "WHERE id >= ", from, " AND id < ", to, " ORDER BY id")] = showPosts(b.posts.Range(ctx, from, to, 100))
	return got
}

// differences drains the store, and returns the answers that it does not give too.
func (b *blog) differences(answers map[string]string) (wrong []string) {
	must(b.site, b.Flush(b.site.ctx))
	for query, cached := range answers {
		if stored := b.site.db.Dump(query); stored != cached {
			wrong = append(wrong, fmt.Sprintf("%s\n cached %s\n stored %s", query, cached, stored))
		}
	}
	return wrong
}

func (s *site) churn(seed uint64, rounds int, blogs ...*blog) {
	r := rand.New(rand.NewPCG(seed, 0))
	for round := range rounds {
		stopEvicting := func() {}
		if round%3 == 1 {
			stopEvicting = s.keepEvicting()
		}
		var callers errgroup.Group
		for i := range 4 {
			own, b := rand.New(rand.NewPCG(r.Uint64(), 0)), blogs[i%len(blogs)]
			callers.Go(func() (err error) {
				for n := 0; n < 12 && err == nil; n++ {
					if err = b.scribble(own); err == nil && b.summaries != nil && own.IntN(3) == 0 {
						err = b.audit(own.Int64N(blogAuthors))
					}
				}
				return err
			})
		}
		must(s, callers.Wait())
		stopEvicting()
		equal(s, blogs[0].differences(blogs[0].answers(r)), nil)
	}
}

func TestListsAndQueriesEqualTheDrainedStore(t *testing.T) {
	for seed, c := range []struct {
		name  string
		where places
		blogs func(s *site) []*blog
	}{
		{"eager threads", everywhere, func(s *site) []*blog { return []*blog{s.blog(eager), s.blog(eager)} }},
		{"no threads, and a writer that declared nothing", eachStore, func(s *site) []*blog { return []*blog{s.blog(), s.blogWriter(), s.blog()} }},
		{"all policies, expiring leases", eachStore, func(s *site) []*blog {
			brief := leases(50 * time.Millisecond)
			return []*blog{s.blog(eager, brief), s.blog(under(writeback.WriteThrough), brief), s.blogWriter(under(writeback.WriteAround), brief)}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			bothDesigns(c.where)(t, func(s *site) {
				s.createBlog()
				s.churn(uint64(seed)+soakSeed(), 4*soak(), c.blogs(s)...)
			})
		})
	}
}

func TestTheComparisonCatchesAListThatAWriterSkipped(t *testing.T) {
	s := newSite(t)
	s.createBlog()
	b, r := s.blog(), rand.New(rand.NewPCG(1, 1))
	equal(s, b.differences(b.answers(r)), nil)
	s.db.Do("INSERT INTO posts VALUES (9, 0, 9, 0)")
	wrong := strings.Join(b.differences(b.answers(r)), "\n")
	for _, query := range []string{"SELECT COUNT(*) FROM posts WHERE author = 0", "WHERE author = 0 ORDER BY ranking", "SUM(likes)"} {
		equal(s, strings.Contains(wrong, query), true)
	}
	must(s, b.posts.Invalidate(s.ctx, 9))
	equal(s, b.differences(b.answers(r)), nil)
}
