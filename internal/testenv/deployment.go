package testenv

import (
	"context"
	"sync"
	"testing"

	"github.com/cadsdb/cads/internal/servers"
)

var sharedCluster struct {
	once    sync.Once
	cluster *servers.Cluster
	err     error
}

// Cluster returns the shared Cluster, of three primaries with no replicas. Tests must not
// harm it, nor move its slots.
func Cluster(t testing.TB) *servers.Cluster {
	t.Helper()
	s := &sharedCluster
	s.once.Do(func() { s.cluster, s.err = servers.StartCluster(context.Background(), servers.Shape{Primaries: 3}) })
	Started(t, s.err)
	return s.cluster
}

func closeSharedCluster() error {
	if sharedCluster.cluster == nil {
		return nil
	}
	return sharedCluster.cluster.Close()
}

// OwnCluster starts a Cluster that the test may harm.
func OwnCluster(t testing.TB, shape servers.Shape) *servers.Cluster {
	t.Helper()
	cluster, err := servers.StartCluster(t.Context(), shape)
	Started(t, err)
	t.Cleanup(func() { Must(t, cluster.Close()) })
	return cluster
}

// OwnSentinelGroup starts a group that the test may harm.
func OwnSentinelGroup(t testing.TB, shape servers.Shape) *servers.SentinelGroup {
	t.Helper()
	group, err := servers.StartSentinelGroup(t.Context(), shape)
	Started(t, err)
	t.Cleanup(func() { Must(t, group.Close()) })
	return group
}

// OwnTLSRedis starts a Redis that speaks only TLS.
func OwnTLSRedis(t testing.TB, args ...string) *servers.Member {
	t.Helper()
	member, err := servers.TLSRedis(t.Context(), Certificates(t), args...)
	Started(t, err)
	t.Cleanup(func() { Must(t, member.Close()) })
	return member
}

// Certificates returns those of a new authority.
func Certificates(t testing.TB) *servers.Certificates {
	t.Helper()
	certificates, err := servers.NewCertificates(t.TempDir())
	Must(t, err)
	return certificates
}
