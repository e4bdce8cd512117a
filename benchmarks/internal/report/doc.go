// Package report repeats the paper's experiments on private servers, and turns the runs into
// tables and plots.
//
// Its invariant: results.json holds only runs that passed their checks, and the tables and plots
// follow from that file alone.
package report
