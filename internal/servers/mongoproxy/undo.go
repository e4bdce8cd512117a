package mongoproxy

import (
	"fmt"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// writes names, for each command that a transaction may write with, its list of operations.
var writes = map[string]string{"insert": "documents", "update": "updates", "delete": "deletes"}

// maxTouched is kept small because FerretDB allocates a whole batch before it reads.
const maxTouched = 20_000

// An undo takes one command back: it deletes all that the command can have touched, and
// inserts what was there before.
type undo struct {
	database   string
	collection bson.RawValue
	touched    []bson.M // filters on _id
	before     []bson.Raw
}

func prepareUndo(server *link, c Command) (undo, error) {
	u := undo{database: c.Database, collection: c.Body.Lookup(c.Name)}
	var operations []bson.Raw
	if err := c.Body.Lookup(writes[c.Name]).Unmarshal(&operations); err != nil {
		return u, err
	}
	var filters bson.A
	for _, operation := range operations {
		id := operation.Lookup("q", "_id")
		if c.Name == "insert" {
			id = operation.Lookup("_id")
		}
		if id.IsZero() {
			filters = append(filters, operation.Lookup("q"))
		} else {
			filters, u.touched = append(filters, bson.M{"_id": id}), append(u.touched, bson.M{"_id": id})
		}
	}
	var filter any = bson.M{"$or": filters}
	if len(filters) == 1 { // FerretDB can then use its index
		filter = filters[0]
	}
	reply, err := server.call(u.command("find", bson.E{Key: "filter", Value: filter}, bson.E{Key: "batchSize", Value: maxTouched}))
	if more, _ := reply.Lookup("cursor", "id").AsInt64OK(); more != 0 {
		err = fmt.Errorf("the emulation cannot undo a command that touches %d documents", maxTouched)
	}
	if err == nil {
		err = reply.Lookup("cursor", "firstBatch").Unmarshal(&u.before)
	}
	for _, document := range u.before {
		u.touched = append(u.touched, bson.M{"_id": document.Lookup("_id")})
	}
	return u, err
}

func (u undo) command(name string, arguments ...bson.E) bson.D {
	return append(bson.D{{Key: name, Value: u.collection}, {Key: "$db", Value: u.database}}, arguments...)
}

// rollBack has a connection of its own, as the client's may be in use or gone.
func (p *Proxy) rollBack(undos []undo) error {
	server, err := p.connect()
	if err != nil {
		return err
	}
	defer server.close()
	for _, u := range slices.Backward(undos) {
		if len(u.touched) > 0 {
			_, err = server.call(u.command("delete", bson.E{Key: "deletes", Value: []bson.M{{"q": bson.M{"$or": u.touched}, "limit": 0}}}))
		}
		if err == nil && len(u.before) > 0 {
			_, err = server.call(u.command("insert", bson.E{Key: "documents", Value: u.before}))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
