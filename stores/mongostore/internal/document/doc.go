// Package document converts between Go values, BSON and canonical values, and applies the
// changes of the paper's Table 2 to BSON.
//
// Its invariant: a canonical value and its BSON stand for each other, so a field reads the
// same from the cache as from the server; and what it encodes, the server keeps unchanged.
package document

// The names that mean something to the server or to CADS.
const (
	// KeyField is a document's primary key.
	KeyField = "_id"
	// VersionField says which generation wrote a document, on a server without transactions.
	VersionField = "_cads"
	// StubField marks a document that only holds the place of one that is being inserted.
	StubField = "_cads_stub"
)
