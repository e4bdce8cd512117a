// Package binding ties a Go struct to a table. Reflection runs once, to build a
// codec for each field; reading and writing rows then goes by field offset. On a
// store of documents the codecs are the store's own; see Mapper.
//
// Its invariant: what it encodes is canonical, and can be decoded into the same
// struct again.
package binding
