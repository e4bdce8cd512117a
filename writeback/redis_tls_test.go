package writeback_test

import (
	"crypto/x509"
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/servers"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/writeback"
)

func TestOneServerWithTLSAndAUser(t *testing.T) {
	t.Parallel()
	server := testenv.OwnTLSRedis(t)
	s := siteAtURL(t, server.URL)
	s.redis.Username, s.redis.Password = s.createUser([]*servers.Member{server}, documentedRule(t, "app"))
	load := s.startIncrements(eager, failOnAlarm(s))
	must(s, server.Admin.ScriptFlush(s.ctx).Err())
	load.awaitProgress()
	load.finishUndisturbed()
	s.expectNoDenials([]*servers.Member{server})
}

func TestOpenSaysWhyRedisWouldNotHaveIt(t *testing.T) {
	t.Parallel()
	certificates := testenv.Certificates(t)
	for name, url := range map[string]string{
		"one server": testenv.OwnTLSRedis(t).URL,
		"cluster":    testenv.OwnCluster(t, servers.Shape{Primaries: 1, TLS: certificates}).URL,
	} {
		t.Run(name, func(t *testing.T) {
			s := siteAtURL(t, url)
			s.redis.Username, s.redis.Password = "nobody", "hunter2"
			_, err := writeback.Open(s.ctx, s.config())
			is(s, err, writeback.ErrUnavailable, "WRONGPASS")
			equal(s, strings.Contains(err.Error(), "hunter2"), false)

			s.redis.TLSConfig = s.redis.TLSConfig.Clone()
			s.redis.TLSConfig.RootCAs = x509.NewCertPool()
			_, err = writeback.Open(s.ctx, s.config())
			is(s, err, writeback.ErrUnavailable, "unknown authority")
		})
	}
}
