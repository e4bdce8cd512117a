package dml_test

import (
	"testing"

	"github.com/cadsdb/cads/internal/dml"
)

func TestOnlyAnInsertOfItsArgumentsInOrderTakesManyRows(t *testing.T) {
	for text, want := range map[string]string{
		"INSERT INTO log (a, b) VALUES (?, ?)":              "INSERT INTO log (a, b) VALUES (?,?),(?,?)",
		"insert into log values( $1,\n$2 )":                 "insert into log values($1,$2),($3,$4)",
		"INSERT INTO log VALUES ($2, $1)":                   "",
		"INSERT INTO log VALUES ($1, $1)":                   "",
		"INSERT INTO log VALUES (?, 1)":                     "",
		"INSERT INTO log VALUES (?) ON CONFLICT DO NOTHING": "",
		"INSERT INTO log SET a = ? -- VALUES (?)":           "",
		"INSERT INTO log VALUES (?), (?)":                   "",
	} {
		got := ""
		if insert := dml.PlainInsert(text); insert != nil {
			got = insert.Of(2)
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}
