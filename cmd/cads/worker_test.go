package main

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/cadsdb/cads/internal/dial"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func (s *shop) worker(args ...string) *process {
	s.Helper()
	p := start(s.T, s.env(), append([]string{"worker", "--listen", "127.0.0.1:0"}, args...)...)
	p.await("address=")
	return p
}

// get returns an endpoint's status and body.
func (p *process) get(path string) string {
	p.t.Helper()
	address := regexp.MustCompile(`address=(\S+)`).FindStringSubmatch(p.output())[1]
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, "http://"+address+path, nil)
	must(p.t, err)
	response, err := http.DefaultClient.Do(request)
	must(p.t, err)
	body, err := io.ReadAll(response.Body)
	must(p.t, err)
	must(p.t, response.Body.Close())
	return response.Status + " " + string(body)
}

func (p *process) awaitReply(path, phrase string) {
	p.t.Helper()
	testenv.Eventually(p.t, path+" says "+phrase, func() bool { return strings.Contains(p.get(path), phrase) })
}

func TestAWorkerAloneBringsTheStoreUpToDate(t *testing.T) {
	testenv.EachStore(t, func(t *testing.T, db *testenv.DB) {
		s := newShop(t, db, testenv.Redis(t))
		s.enrol(1, 50)
		db.Expect(allShoppers, "")
		worker := s.worker("--bgt", "3")
		worker.await("workers=3")
		testenv.Eventually(t, "the writes are applied", func() bool { return db.Dump(allShoppers) == "1 50" })
		worker.awaitReply("/readyz", "200")
		worker.awaitReply("/metrics", "\ncads_backlog")
		worker.stop(syscall.SIGTERM).expect(0, "msg=drained")
	})
	t.Run("mongodb", func(t *testing.T) {
		db := testenv.NewMongo(t, testenv.Standalone)
		s := newShop(t, db.DB, testenv.Redis(t))
		s.enrol(1, 50, writeback.PerRecord())
		worker := s.worker()
		worker.awaitReply("/readyz", "200")
		worker.stop(syscall.SIGTERM).expect(0)
		db.ExpectDocuments("shoppers", `{"_id": 1, "name": "Ann", "balance": 50}`)
	})
}

func TestAWorkerReloadsOnSIGHUPAndDrainsOnSIGTERM(t *testing.T) {
	s, file := sqliteShop(t), filepath.Join(t.TempDir(), "cads.yaml")
	write := func(text string) { must(t, os.WriteFile(file, []byte(text), 0o600)) }
	write("bgt: {workers: 1, delay: 1h, disabled: true}")
	worker := s.worker("--config", file)
	worker.await("workers=1")

	write("bgt: {workers: many}")
	must(t, worker.Process.Signal(syscall.SIGHUP))
	worker.await("the old one stays")
	write("bgt: {workers: 4, delay: 2h, disabled: true}")
	must(t, worker.Process.Signal(syscall.SIGHUP))
	worker.await("workers=4")
	worker.await("needs a restart\" key=bgt.delay")

	s.enrol(1, 0)
	testenv.Eventually(t, "the first write is applied", func() bool { return s.db.Dump(allShoppers) == "1 0" })
	s.enrol(2, 20) // these wait for the delay
	worker.stop(syscall.SIGTERM).expect(0)
	s.db.Expect(allShoppers, "1 0; 2 20")
}

func TestAWorkerThatCannotApplyIsNotReadyAndLosesNothing(t *testing.T) {
	s := sqliteShop(t)
	s.enrol(1, 3)
	s.db.Do("ALTER TABLE shoppers RENAME TO hidden")
	worker := s.worker("--drain-timeout", "100ms")
	worker.awaitReply("/readyz", "503 Service Unavailable buffered writes are not being applied")
	worker.awaitReply("/healthz", "200")
	worker.stop(syscall.SIGTERM).expect(1, "stay in Redis")
	s.cads("flush").expect(1, "missing table")

	s.db.Do("ALTER TABLE hidden RENAME TO shoppers")
	blocker, err := s.db.BeginTx(t.Context(), nil)
	must(t, err)
	_, err = blocker.ExecContext(t.Context(), "DELETE FROM shoppers")
	must(t, err)
	s.cads("flush", "--timeout", "100ms", "--store", strings.Split(s.db.URL, "?")[0]+"?_pragma=busy_timeout(10)").expect(1, "timed out after 100ms, with about 0 of 4")
	must(t, blocker.Rollback())
	s.cads("flush").expect(0, "Flushed 4 writes")
	s.db.Expect(allShoppers, "1 3")
}

func TestTheWrongRedisDoesNotTakeTheNamespaceOver(t *testing.T) {
	right := newShop(t, testenv.NewDB(t, dial.SQLite), testenv.Redis(t))
	right.enrol(1, 3)
	wrong := &shop{t, right.db, testenv.OwnRedis(t), right.namespace}
	wrong.cads("status").expect(1, "this Redis does not")
	worker := wrong.worker()
	worker.await("waiting to join")
	worker.awaitReply("/readyz", "503")
	right.cads("flush", "--namespace", "shpo").expect(1, `no client has opened the namespace "shpo"`)
	right.cads("flush").expect(0)
	right.db.Expect(allShoppers, "1 3")

	wrong.cads("status", "--new-epoch").expect(0, "a new epoch begins")
	worker.awaitReply("/readyz", "200")
	worker.stop(os.Interrupt).expect(0)
}
