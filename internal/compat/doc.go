// Package compat has only tests. They open what earlier releases stored, from the fixtures in testdata,
// and drain it to known rows. docs/compatibility.md says what the fixtures hold.
//
// Its invariant: the fixtures of a released format never change.
package compat
