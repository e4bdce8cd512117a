// Package compat has the tests that hold each release to the earlier ones: the supported API against
// its baseline, and what format 1 stored against today's code. docs/compatibility.md says how to
// update them.
package compat
