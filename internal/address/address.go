// Package address is the part of reading URLs that needs no store's driver, so that the library can
// link it. Package dial opens stores.
//
// Its invariant: no error quotes a password.
package address

import "time"

// StoreForms are the forms of a store's URL, for help texts and errors.
const StoreForms = "mysql://user:password@host:port/db, postgres://user:password@host:port/db, mongodb://user:password@host:port/db or sqlite:FILE"

// ConnectTimeout limits the making of one connection.
const ConnectTimeout = 4 * time.Second
