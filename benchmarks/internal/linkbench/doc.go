// Package linkbench is the workload derived from LinkBench: ten operations on a graph of nodes,
// links and counts of links, in plain SQL, under cache-aside and through CADS.
//
// Its invariant: after a run, each count equals its visible links, and each node and link is as
// a write left it that no later acknowledged write replaced.
package linkbench
