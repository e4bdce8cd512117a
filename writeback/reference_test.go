package writeback_test

import (
	"context"
	"database/sql"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// These are the tests' questions to the store, in SQL and for MongoDB.

type loader[H, V any] func(ctx context.Context, db H, key int64) (V, error)

func newQuery[V any](s *site, client *writeback.Client, name string, onSQL loader[stores.SQL, V], onMongo loader[*mongo.Database, V],
	sources ...writeback.Source[int64],
) (*writeback.Query[int64, V], error) {
	if s.mongo != nil {
		return writeback.NewQuery(s.ctx, client, name, onMongo, sources...)
	}
	return writeback.NewQuery(s.ctx, client, name, onSQL, sources...)
}

// ask runs a loader straight on the store.
func ask[V any](s *site, onSQL loader[stores.SQL, V], onMongo loader[*mongo.Database, V], key int64) (V, error) {
	if s.mongo != nil {
		return onMongo(s.ctx, s.db.Mongo, key)
	}
	return onSQL(s.ctx, s.db, key)
}

func find[R any](ctx context.Context, db *mongo.Database, collection string, filter bson.M, how ...options.Lister[options.FindOptions]) ([]R, error) {
	cursor, err := db.Collection(collection).Find(ctx, filter, how...)
	if err != nil {
		return nil, err
	}
	rows := []R{}
	return rows, cursor.All(ctx, &rows)
}

func (s *site) createBlog() {
	if s.mongo != nil {
		s.mongo.Insert("authors", `{"_id": 0, "name": "a"}`, `{"_id": 1, "name": "b"}`, `{"_id": 2, "name": "c"}`)
		s.mongo.Insert("posts", `{"_id": 1, "author": 0, "ranking": 1, "likes": 5}`, `{"_id": 2, "author": 0, "likes": 1}`,
			`{"_id": 3, "author": 1, "ranking": 1, "likes": 0}`, `{"_id": 4, "author": null, "ranking": 3, "likes": 2}`)
		return
	}
	s.db.Do("CREATE TABLE authors (id BIGINT PRIMARY KEY, name VARCHAR(20) NOT NULL)",
		"CREATE TABLE posts (id BIGINT PRIMARY KEY, author BIGINT DEFAULT 1, ranking BIGINT DEFAULT 2, likes BIGINT NOT NULL)",
		"INSERT INTO authors VALUES (0, 'a'), (1, 'b'), (2, 'c')",
		"INSERT INTO posts VALUES (1, 0, 1, 5), (2, 0, NULL, 1), (3, 1, 1, 0), (4, NULL, 3, 2)")
}

func (s *site) loadSummary(ctx context.Context, db stores.SQL, id int64) (sum summary, err error) {
	err = db.QueryRowContext(ctx, s.db.Bind("SELECT COUNT(*), COALESCE(SUM(likes), 0) FROM posts WHERE author = ?"), id).Scan(&sum.Posts, &sum.Likes)
	return sum, err
}

func loadMongoSummary(ctx context.Context, db *mongo.Database, id int64) (sum summary, err error) {
	posts, err := find[post](ctx, db, "posts", bson.M{"author": id})
	for _, p := range posts {
		sum = adjustSummary(sum, nil, &p)
	}
	return sum, err
}

func (s *site) loadByline(ctx context.Context, db stores.SQL, id int64) (string, error) {
	var name string
	var last sql.Null[int64]
	query := s.db.Bind("SELECT a.name, MAX(p.id) FROM authors a LEFT JOIN posts p ON p.author = a.id WHERE a.id = ? GROUP BY a.name")
	err := db.QueryRowContext(ctx, query, id).Scan(&name, &last)
	return fmt.Sprint(name, " ", last), err
}

func loadMongoByline(ctx context.Context, db *mongo.Database, id int64) (string, error) {
	var a author
	if err := db.Collection("authors").FindOne(ctx, bson.M{"_id": id}).Decode(&a); err != nil {
		return "", err
	}
	posts, err := find[post](ctx, db, "posts", bson.M{"author": id})
	var last sql.Null[int64]
	for _, p := range posts {
		last = sql.Null[int64]{V: max(last.V, p.ID), Valid: true}
	}
	return fmt.Sprint(a.Name, " ", last), err
}

// A selection is the posts with ids in a range, perhaps of one author, by a column and then by id.
type selection struct {
	byAuthor      bool
	author        *int64
	from, to      int64
	order         string
	desc          bool
	offset, limit int
}

func (s *site) selectPosts(q selection) ([]post, error) {
	where, filter := fmt.Sprintf("id >= %d AND id < %d", q.from, q.to), bson.M{"_id": bson.M{"$gte": q.from, "$lt": q.to}}
	if q.byAuthor {
		if filter["author"] = q.author; q.author == nil {
			where += " AND author IS NULL"
		} else {
			where += fmt.Sprint(" AND author = ", *q.author)
		}
	}
	direction, sign := " ASC", 1
	if q.desc {
		direction, sign = " DESC", -1
	}
	order, sort := "id"+direction, bson.D{{Key: "_id", Value: sign}}
	if q.order != "" {
		order, sort = q.order+direction+", "+order, append(bson.D{{Key: q.order, Value: sign}}, sort...)
	}
	if s.mongo != nil {
		return find[post](s.ctx, s.db.Mongo, "posts", filter, options.Find().SetSort(sort).SetSkip(int64(q.offset)).SetLimit(int64(q.limit)))
	}
	rows, err := s.db.QueryContext(s.ctx, fmt.Sprintf("SELECT id, author, ranking, likes FROM posts WHERE %s ORDER BY %s LIMIT %d OFFSET %d", where, order, q.limit, q.offset))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	posts := []post{}
	for rows.Next() {
		var p post
		if err := rows.Scan(&p.ID, &p.Author, &p.Rank, &p.Likes); err != nil {
			return nil, err
		}
		posts = append(posts, p)
	}
	return posts, rows.Err()
}

// reports are lists and queries on all the accounts.
type reports struct {
	byBalance    *writeback.List[struct{}, account]
	total, fresh *writeback.Query[int64, int64] // adjusted by writes, and dropped by them
}

func loadTotal(ctx context.Context, db stores.SQL, _ int64) (total int64, err error) {
	err = db.QueryRowContext(ctx, "SELECT COALESCE(SUM(balance), 0) FROM accounts").Scan(&total)
	return total, err
}

func loadMongoTotal(ctx context.Context, db *mongo.Database, _ int64) (int64, error) {
	rows, err := find[account](ctx, db, "accounts", bson.M{})
	return digest("total", rows), err
}

func (b bank) adjustsTotal() writeback.Source[int64] {
	return writeback.Adjusts(b.Table, func(account) []int64 { return []int64{0} }, func(total int64, before, after *account) int64 {
		if before != nil {
			total -= before.Balance
		}
		if after != nil {
			total += after.Balance
		}
		return total
	}, "balance")
}

func (b *bank) declareReports() {
	s := b.site
	var err error
	b.reports = &reports{}
	b.reports.byBalance, err = writeback.NewList[struct{}](s.ctx, b.Table, writeback.Desc("balance"))
	must(s, err)
	b.reports.total, err = newQuery(s, b.Client, "total", loadTotal, loadMongoTotal, b.adjustsTotal())
	must(s, err)
	b.reports.fresh, err = newQuery(s, b.Client, "fresh total", loadTotal, loadMongoTotal, writeback.AffectsByKey(b.Table, func(int64) []int64 { return []int64{0} }))
	must(s, err)
}

// read reads one in a session, or by itself if that is nil.
func (r *reports) read(ctx context.Context, x *writeback.Session, verb string) (int64, error) {
	total, count, list := r.total.Get, r.byBalance.Count, r.byBalance.Get
	if x != nil {
		total, count, list = r.total.In(x).Get, r.byBalance.In(x).Count, r.byBalance.In(x).Get
	}
	switch verb {
	case "total":
		return total(ctx, 0)
	case "fresh total":
		return r.fresh.Get(ctx, 0)
	case "count":
		return count(ctx, struct{}{})
	}
	rows, err := list(ctx, struct{}{}, 1)
	return digest(verb, rows), err
}
