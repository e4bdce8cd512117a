package writeback_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/stores"
	"github.com/cadsdb/cads/writeback"
)

// documentedRule returns the words of a user's ACL SETUSER in the docs, from its name on.
func documentedRule(t *testing.T, user string) []string {
	text, err := os.ReadFile("../docs/redis.md")
	must(t, err)
	rule := regexp.MustCompile("ACL SETUSER (" + user + " [^`]*)").FindSubmatch(text)
	if rule == nil {
		t.Fatalf("the docs have no rule for %s", user)
	}
	return strings.Fields(string(rule[1]))
}

func (s *site) createUser(nodes []*servers.Member, rule []string) (name, password string) {
	s.Helper()
	args := []any{"acl", "setuser"}
	for _, word := range rule {
		args = append(args, strings.Replace(word, "{shop:", "{"+s.scratch.Name+":", 1))
	}
	for _, node := range nodes {
		must(s, node.Admin.Do(s.ctx, args...).Err())
	}
	return rule[0], "PASSWORD"
}

func (s *site) expectNoDenials(nodes []*servers.Member) {
	s.Helper()
	for _, node := range nodes {
		denials, err := node.Admin.ACLLog(s.ctx, 100).Result()
		must(s, err)
		for _, d := range denials {
			if d.Object != "client|setinfo" { // go-redis offers its version, and does not mind a refusal
				s.Errorf("%s was denied the %s %s", d.Username, d.Reason, d.Object)
			}
		}
	}
}

// commandsInScripts covers the branches of scripts that a tour of the features does not take.
func commandsInScripts(t *testing.T) (commands []string) {
	call := regexp.MustCompile(`\b(?:p?call|inSlices)\('([A-Z]+)'`)
	must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".lua" || strings.Contains(path, "benchmarks") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range call.FindAllSubmatch(source, -1) {
			commands = append(commands, strings.ToLower(string(match[1])))
		}
		return err
	}))
	slices.Sort(commands)
	return slices.Compact(commands)
}

func TestTheDocumentedACLIsEnoughAndTheLeast(t *testing.T) {
	t.Parallel()
	cluster := testenv.OwnCluster(t, servers.Shape{Primaries: 2, Replicas: 1, TLS: testenv.Certificates(t)})
	rule := documentedRule(t, "app")
	var s *site
	for _, design := range [][]writeback.TableOption{nil, {writeback.PerRecord()}} {
		s = siteAtURL(t, cluster.URL)
		s.design = design
		s.redis.Username, s.redis.Password = s.createUser(cluster.Nodes, rule)
		s.useEveryFeature(func() { must(s, cluster.Migrate(s.ctx, s.firstShardKeys().Slot, 10)) })
	}
	s.expectNoDenials(cluster.Nodes)
	defer s.expectDiagnosedPrivileges() // last, as it tries commands that it can do without

	inScripts, sent := commandsInScripts(t), ""
	for _, node := range cluster.Nodes {
		sent += node.Admin.Info(t.Context(), "commandstats").Val()
	}
	for _, command := range inScripts {
		if !slices.Contains(rule, "+"+command) {
			t.Errorf("a script runs %s, which the rule in docs/redis.md lacks", command)
		}
	}
	for _, word := range rule {
		if command, ok := strings.CutPrefix(word, "+"); ok && !slices.Contains(inScripts, command) && !strings.Contains(sent, "cmdstat_"+command+":") {
			t.Errorf("the rule in docs/redis.md has %s, which nothing uses", word)
		}
	}
}

// useEveryFeature has the epoch changed once, with writes pending.
func (s *site) useEveryFeature(changeEpoch func()) {
	ctx := s.ctx
	s.db.Do("CREATE TABLE accounts (id INTEGER PRIMARY KEY, owner TEXT NOT NULL, balance BIGINT NOT NULL)")
	s.db.Do("INSERT INTO accounts VALUES (1, '', 100), (2, '', 100), (3, '', 100)")
	b := s.bank()
	byOwner, err := writeback.NewList[string](ctx, b.Table, writeback.Where("owner"), writeback.Desc("balance"))
	must(s, err)
	total, err := writeback.NewQuery(ctx, b.Client, "total", func(ctx context.Context, db stores.SQL, _ int64) (sum int64, err error) {
		return sum, db.QueryRowContext(ctx, "SELECT SUM(balance) FROM accounts").Scan(&sum)
	}, writeback.AffectsAll[int64](b.Table))
	must(s, err)
	expect := func(accounts int, sum int64) {
		s.Helper()
		page, pageErr := byOwner.Get(ctx, "", 10)
		count, countErr := byOwner.Count(ctx, "")
		rows, scanErr := b.Scan(ctx, 0, 10)
		got, err := total.Get(ctx, 0)
		must(s, errors.Join(pageErr, countErr, scanErr, err))
		equal(s, []int64{int64(len(page)), count, int64(len(rows)), got}, []int64{int64(accounts), int64(accounts), int64(accounts), sum})
	}
	expect(3, 300)

	created, err := b.Create(ctx, account{Balance: 1})
	must(s, errors.Join(err, b.Insert(ctx, account{ID: -1}), b.Delete(ctx, -1), b.Delete(ctx, 3), b.Put(ctx, account{ID: created.ID, Balance: 100})))
	must(s, b.Transact(ctx, func(session *writeback.Session) error {
		from, err := b.In(session).Get(ctx, 1)
		return errors.Join(err, b.In(session).Update(ctx, 1, set("balance", 0)), b.In(session).Update(ctx, 2, inc("balance", from.Balance)))
	}))
	changeEpoch()
	must(s, b.Table.With(writeback.Durability{Replicas: 1}).Update(ctx, 1, inc("balance", 1)))
	must(s, errors.Join(b.Sync(ctx), s.bank(under(writeback.WriteThrough)).add(1, 1)))
	expect(3, 302)
	must(s, errors.Join(b.Invalidate(ctx, 1), total.Invalidate(ctx), b.Outside(ctx, func(context.Context) error { return nil })))
	expect(3, 302)
	_, err = b.Inspector().Verify(ctx, func(writeback.Mismatch) error { return errors.New("the cache and the store differ") })
	_, statusErr := b.Inspector().Status(ctx)
	must(s, errors.Join(err, statusErr, byOwner.Drop(ctx), b.DropQuery(ctx, "total"), b.Flush(ctx)))

	if s.design != nil {
		s.design = nil // switching the design looks through the buffered writes
		b = s.bank()
	}
	s.rejectAStatement(b)
	s.open(eager, failOnAlarm(s))
	must(s, b.add(1, 1))
	testenv.Eventually(s, "the threads apply the write", func() bool { return s.stored()[1] == 3 })
}

func (s *site) expectDiagnosedPrivileges() {
	findings, err := writeback.Diagnose(s.ctx, s.config())
	must(s, err)
	if !slices.ContainsFunc(findings, func(f writeback.Finding) bool { return f.Subject == "redis privileges" && f.Level == "ok" }) {
		s.Errorf("the diagnosis is %+v", findings)
	}
}

// rejectAStatement has the store refuse one session, which another depends on.
func (s *site) rejectAStatement(b bank) {
	duplicate, err := writeback.NewStatement[int64](s.ctx, b.Client, "duplicate", "INSERT INTO accounts VALUES (?, '', 0)")
	must(s, err)
	must(s, b.Transact(s.ctx, func(session *writeback.Session) error {
		return errors.Join(b.In(session).Insert(s.ctx, account{ID: -2}), duplicate.In(session).Exec(s.ctx, 1))
	}))
	must(s, b.add(-2, 1))
	is(s, b.Flush(s.ctx), writeback.ErrRejected)
	rejected, err := b.Inspector().Rejected(s.ctx, "", 10)
	must(s, err)
	equal(s, len(rejected), 2)
	for _, r := range rejected {
		must(s, b.Inspector().Discard(s.ctx, r.ID))
	}
}
