package main

import (
	"strings"
	"testing"

	"github.com/cadsdb/cads/internal/testenv"
)

// With dataintegrity, go-ycsb ends the process if a read is not what it wrote.
func TestGoYCSBReadsWhatItWrote(t *testing.T) {
	rate, err := run(t.Context(), strings.Fields("recordcount=200 operationcount=600 threadcount=4 dataintegrity=true writeallfields=false "+
		"insertproportion=0.2 readmodifywriteproportion=0.2 scanproportion=0.1 maxscanlength=5"))
	testenv.Started(t, err)
	testenv.Equal(t, rate > 0, true)
}
