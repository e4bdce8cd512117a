package main

import (
	"strings"
	"testing"
)

func TestTheHarmfulCommandsRefuseBadFlags(t *testing.T) {
	for line, cure := range map[string]string{
		"faults --redis redis://127.0.0.1:1": "starts its own",
		"takeover --store sqlite:unused.db":  "--store-kind",
		"overload --store-kind sqlite":       "choose mariadb or postgres",
		"overload --when-full drop":          "write-through, wait or fail",
		"faults --store-kind oracle":         "mariadb, postgres and sqlite",
		"faults --level tape":                "replicas, disk and store",
		"faults --only flood":                "kill-applying",
		"faults --duration 0":                "positive",
		"faults --shards 65":                 "1 to 64",
		"faults --cluster --only wipe":       "migrate",
		"scale --primaries 2,0":              "1 to 16",
		"scale --operations 0":               "positive",
		"takeover --rounds 0":                "1 to 1000",
	} {
		if _, err := execute(t, line); err == nil || !strings.Contains(err.Error(), cure) {
			t.Errorf("%s: %v", line, err)
		}
	}
}
