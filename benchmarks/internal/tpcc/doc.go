// Package tpcc is the workload derived from TPC-C: its five transactions with no think time,
// once in plain SQL and once through CADS, on the tables and columns that go-tpc uses.
//
// Its invariant: from the same data and inputs, both give the same answers and leave the same
// rows, and those meet the specification's twelve consistency conditions.
package tpcc
