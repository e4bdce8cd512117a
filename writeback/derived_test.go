package writeback_test

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cadsdb/cads/writeback"
)

// A blog has every kind of list and query. Its posts move between authors and change their rank.
type (
	post struct {
		ID     int64 `bson:"_id"`
		Author *int64
		Rank   *int64 `db:"ranking" bson:"ranking"`
		Likes  int64
	}
	author struct {
		ID   int64 `bson:"_id"`
		Name string
	}
	// postStub is an older struct, which knows nothing of what the lists use.
	postStub struct {
		ID    int64 `bson:"_id"`
		Likes int64
	}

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

func (s *site) blogWriter(options ...option) *blog {
	s.Helper()
	client := s.open(options...)
	queued := *s
	if s.mongo == nil || s.mongo.Transactions() { // so that sessions mix the designs
		queued.design = nil
	}
	authors := declare[int64, author](&queued, client, "authors")
	return &blog{Client: client, site: s, authors: authors, posts: declare[int64, post](s, client, "posts"), stubs: declare[int64, postStub](s, client, "posts")}
}

func authorOf(p post) []int64 {
	if p.Author == nil {
		return nil
	}
	return []int64{*p.Author}
}

func adjustSummary(sum summary, before, after *post) summary {
	if before != nil {
		sum = summary{sum.Posts - 1, sum.Likes - before.Likes}
	}
	if after != nil {
		sum = summary{sum.Posts + 1, sum.Likes + after.Likes}
	}
	return sum
}

func (s *site) blog(options ...option) *blog {
	s.Helper()
	b, errs := s.blogWriter(options...), make([]error, 4)
	b.byAuthor, errs[0] = writeback.NewList[*int64](s.ctx, b.posts, writeback.Where("author"), writeback.Desc("ranking"))
	b.byLikes, errs[1] = writeback.NewList[struct{}](s.ctx, b.posts, writeback.Asc("likes"))
	b.summaries, errs[2] = newQuery(s, b.Client, "summary", s.loadSummary, loadMongoSummary, writeback.Adjusts(b.posts, authorOf, adjustSummary, "author", "likes"))
	b.bylines, errs[3] = newQuery(s, b.Client, "byline", s.loadByline, loadMongoByline,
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

// An answer is what the cache says, and how to ask the store the same.
type answer struct {
	question, cached string
	stored           func() string
}

func shown[V any](v V, err error) string {
	text, _ := json.Marshal(v) // of plain structs
	return fmt.Sprint(string(text), " ", err)
}

// answers reads every list and query through the cache.
func (b *blog) answers(r *rand.Rand) (answers []answer) {
	s, ctx := b.site, b.site.ctx
	list := func(q selection) func([]post, error) {
		return func(posts []post, err error) {
			answers = append(answers, answer{fmt.Sprintf("%+v", q), shown(posts, err), func() string { return shown(s.selectPosts(q)) }})
		}
	}
	for id := range int64(blogAuthors + 1) {
		q := selection{byAuthor: true, author: &id, order: "ranking", desc: true, to: blogPosts, limit: blogPosts}
		if id == blogAuthors {
			q.author = nil
		}
		all := q
		answers = append(answers, answer{fmt.Sprint("count ", id), shown(b.byAuthor.Count(ctx, q.author)), func() string {
			posts, err := s.selectPosts(all)
			return shown(len(posts), err)
		}})
		q.limit = 1 + r.IntN(4)
		page, err := b.byAuthor.Get(ctx, q.author, q.limit)
		if list(q)(page, err); len(page) == q.limit {
			q.offset, q.limit = q.limit, 3
			list(q)(b.byAuthor.After(ctx, q.author, page[len(page)-1], q.limit))
		}
		if q.author != nil {
			answers = append(answers,
				answer{fmt.Sprint("summary ", id), shown(b.summaries.Get(ctx, id)), func() string { return shown(ask(s, s.loadSummary, loadMongoSummary, id)) }},
				answer{fmt.Sprint("byline ", id), shown(b.bylines.Get(ctx, id)), func() string { return shown(ask(s, s.loadByline, loadMongoByline, id)) }})
		}
	}
	from, to, limit := r.Int64N(blogPosts), r.Int64N(blogPosts), 1+r.IntN(blogPosts)
	list(selection{order: "likes", to: blogPosts, limit: limit})(b.byLikes.Get(ctx, struct{}{}, limit))
	list(selection{from: from, to: blogPosts, limit: limit})(b.posts.Scan(ctx, from, limit))
	list(selection{from: from, to: to, limit: 100})(b.posts.Range(ctx, from, to, 100))
	return answers
}

// differences drains the store, and returns the answers that it does not give too.
func (b *blog) differences(answers []answer) (wrong []string) {
	must(b.site, b.Flush(b.site.ctx))
	for _, a := range answers {
		if stored := a.stored(); stored != a.cached || !strings.HasSuffix(stored, "<nil>") {
			wrong = append(wrong, fmt.Sprintf("%s\n cached %s\n stored %s", a.question, a.cached, stored))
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
				for n := 0; n < 10 && err == nil; n++ {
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
			brief := expiring(50 * time.Millisecond)
			return []*blog{s.blog(eager, brief), s.blog(under(writeback.WriteThrough), brief), s.blogWriter(under(writeback.WriteAround), brief)}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			andMongo(c.where)(t, func(s *site) {
				s.createBlog()
				s.churn(uint64(seed)+soakSeed(), 1+s.scaled(2), c.blogs(s)...)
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
	for _, query := range []string{"count 0", "order:ranking", "summary 0", "byline 0"} {
		equal(s, strings.Contains(wrong, query), true)
	}
	must(s, b.posts.Invalidate(s.ctx, 9))
	equal(s, b.differences(b.answers(r)), nil)
}
