package mongoproxy

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"

	"go.mongodb.org/mongo-driver/v2/bson"
)

// The parts of MongoDB's wire protocol that a driver without compression uses. It sends
// the older query only to say hello.
const (
	opReply = 1
	opQuery = 2004
	opMsg   = 2013

	flagMoreToCome  = 2
	headerSize      = 16
	maxMessageBytes = 48_000_000
)

var (
	order        = binary.LittleEndian
	errMalformed = errors.New("malformed message")
)

// A message is a request or a reply.
type message struct {
	id, op     uint32
	unanswered bool
	body       bson.Raw
}

func readMessage(r io.Reader) (m message, err error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return m, err
	}
	size := order.Uint32(header[:])
	if size < headerSize+4 || size > maxMessageBytes {
		return m, errMalformed
	}
	rest := make([]byte, size-headerSize)
	if _, err := io.ReadFull(r, rest); err != nil {
		return m, err
	}
	flags, rest := order.Uint32(rest), rest[4:]
	switch m.id, m.op = order.Uint32(header[4:]), order.Uint32(header[12:]); m.op {
	case opMsg:
		m.unanswered = flags&flagMoreToCome != 0
		m.body, err = foldSections(rest)
	case opQuery:
		const skipAndLimit = 8
		_, rest, _ = bytes.Cut(rest, []byte{0})
		m.body, _, err = cutSized(rest[min(skipAndLimit, len(rest)):])
	default:
		err = errMalformed
	}
	if err != nil {
		return m, err
	}
	return m, m.body.Validate()
}

// cutSized splits off something that begins with its own length.
func cutSized(b []byte) (first, rest []byte, err error) {
	if len(b) < 4 || order.Uint32(b) < 5 || int(order.Uint32(b)) > len(b) {
		return nil, nil, errMalformed
	}
	return b[:order.Uint32(b)], b[order.Uint32(b):], nil
}

// foldSections returns a message's body, with each document sequence as an array in it.
func foldSections(sections []byte) (body bson.Raw, err error) {
	var sequences bson.D
	for len(sections) > 0 {
		var section []byte
		isBody := sections[0] == 0
		if section, sections, err = cutSized(sections[1:]); err != nil {
			return nil, err
		} else if isBody {
			body = section
			continue
		}
		name, rest, _ := bytes.Cut(section[4:], []byte{0})
		var documents []bson.Raw
		for len(rest) > 0 {
			if section, rest, err = cutSized(rest); err != nil {
				return nil, err
			}
			documents = append(documents, section)
		}
		sequences = append(sequences, bson.E{Key: string(name), Value: documents})
	}
	if sequences == nil {
		return body, nil
	}
	return bson.Marshal(append(without(body), sequences...))
}

// reply frames the answer to a request.
func (m message) reply(body bson.Raw) []byte {
	if m.op == opQuery { // flags, cursor and start, then the number of documents
		return frame(m.id, opReply, order.AppendUint32(make([]byte, 16), 1), body)
	}
	return frame(m.id, opMsg, make([]byte, 5), body) // flags, and the kind of a body section
}

func frame(answers, op uint32, prefix, body []byte) (b []byte) {
	for _, n := range []uint32{uint32(headerSize + len(prefix) + len(body)), 1, answers, op} {
		b = order.AppendUint32(b, n)
	}
	return append(append(b, prefix...), body...)
}

// A link is a connection to FerretDB, for one goroutine at a time.
type link struct {
	conn    net.Conn
	unwatch func() bool
}

func (p *Proxy) connect() (*link, error) {
	conn, err := new(net.Dialer).DialContext(p.ctx, "tcp", p.upstream)
	if err != nil {
		return nil, err
	}
	return &link{conn, context.AfterFunc(p.ctx, func() { _ = conn.Close() })}, nil
}

func (l *link) close() {
	l.unwatch()
	_ = l.conn.Close() // nothing is in flight
}

func (l *link) send(command bson.Raw) (bson.Raw, error) {
	if _, err := l.conn.Write(message{op: opMsg}.reply(command)); err != nil {
		return nil, err
	}
	reply, err := readMessage(l.conn)
	return reply.body, err
}

// call runs a command of the proxy's own, which has to succeed.
func (l *link) call(command bson.D) (bson.Raw, error) {
	body, err := bson.Marshal(command)
	if err != nil {
		return nil, err
	}
	reply, err := l.send(body)
	if err == nil && failed(reply) {
		err = fmt.Errorf("FerretDB refused %s: %s", command[0].Key, reply)
	}
	return reply, err
}

func failed(reply bson.Raw) bool {
	ok, _ := reply.Lookup("ok").AsInt64OK()
	return ok != 1 || !reply.Lookup("writeErrors", "0").IsZero()
}
