package mongostore_test

import (
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/stores/storetest"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestConformance(t *testing.T) {
	for _, server := range testenv.MongoServers() {
		t.Run(string(server), func(t *testing.T) { storetest.RunMongo(t, server) })
	}
}
