package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/magiconair/properties"
	"github.com/pingcap/go-ycsb/pkg/prop"
)

// workloadA is as in YCSB and cadsbench. go-ycsb's own file of that name has uniform requests.
const workloadA = `
readproportion=0.5
updateproportion=0.5
requestdistribution=zipfian
recordcount=1000
operationcount=100000
threadcount=64
`

// workloadOf lays a file of properties, if there is one, and then NAME=VALUE pairs over workload A.
func workloadOf(file string, pairs []string) (*properties.Properties, error) {
	p := properties.MustLoadString(workloadA)
	if file != "" {
		given, err := properties.LoadFile(file, properties.UTF8)
		if err != nil {
			return nil, err
		}
		p.Merge(given)
	}
	for _, pair := range pairs {
		name, value, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, fmt.Errorf("the property %q is not NAME=VALUE", pair)
		} else if _, _, err := p.Set(name, value); err != nil {
			return nil, err
		}
	}
	threads := p.GetInt64(prop.ThreadCount, 0)
	switch {
	case p.GetInt(prop.FieldCount, fieldCount) != fieldCount:
		return nil, fmt.Errorf("fieldcount has to be %d", fieldCount)
	case p.GetInt(prop.WarmUpTime, 0) != 0 || p.GetInt(prop.BatchSize, 1) != 1:
		return nil, errors.New("warmuptime and batch.size are not supported")
	case threads < 1 || threads > min(p.GetInt64(prop.RecordCount, 0), p.GetInt64(prop.OperationCount, 0)):
		// go-ycsb would exit, and leave the servers' files behind.
		return nil, errors.New("threadcount has to be at least 1, and at most recordcount and operationcount")
	}
	return p, nil
}
