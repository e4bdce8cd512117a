// Package writebacktest gives an application's unit tests a real client, on a Redis simulator and
// a temporary SQLite database, with nothing to install.
//
//	env := writebacktest.New(t, "CREATE TABLE accounts (id INTEGER PRIMARY KEY, balance INTEGER NOT NULL)")
//
// Its invariant: a buffered write stays out of the database until the test says so, by
// [writeback.Client.Flush] or [Env.Resume], or until a call needs it there, as a synchronous write
// does. So a test sees, every time, what plain SQL would see in production only now and then.
package writebacktest
