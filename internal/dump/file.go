package dump

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/wire"
)

// The layout is in docs/dump.md.
const (
	magic   = "CADSDUMP"
	version = 1

	headerFrame = 'h'
	pieceFrame  = 'p'
	stateFrame  = 's'

	// maxEntryWords is far more than an entry of a stream has, and less than a script can pass on.
	maxEntryWords = 255
)

// A Summary is all of a file but its pieces.
type Summary struct {
	Namespace, StoreID string
	Epoch              wire.Epoch
	Time               time.Time
	Shards             []epoch.Fields
	Sum                [sha256.Size]byte
}

// An encoder keeps its first error for end.
type encoder struct {
	out *bufio.Writer
	sum hash.Hash
	err error
}

func newEncoder(w io.Writer, s *Summary) *encoder {
	e := &encoder{out: bufio.NewWriterSize(w, 64<<10), sum: sha256.New()}
	e.write(binary.BigEndian.AppendUint16([]byte(magic), version))
	e.frame(headerFrame, strconv.Itoa(wire.Format), s.Namespace, s.StoreID, s.Epoch.String(), strconv.FormatInt(s.Time.UnixMilli(), 10))
	return e
}

func (e *encoder) write(b []byte) {
	if e.sum.Write(b); e.err == nil {
		_, e.err = e.out.Write(b)
	}
}

func (e *encoder) frame(kind byte, words ...string) {
	b := binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(words)))
	for _, word := range words {
		b = append(binary.BigEndian.AppendUint32(b, uint32(len(word))), word...)
	}
	e.write(b)
}

func (e *encoder) piece(key string, words []string) {
	e.frame(pieceFrame, append([]string{key}, words...)...)
}

// state ends a shard.
func (e *encoder) state(fields epoch.Fields) {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		words = append(words, name, fields[name])
	}
	e.frame(stateFrame, words...)
}

func (e *encoder) end() error {
	if e.write(e.sum.Sum(nil)); e.err != nil {
		return e.err
	}
	return e.out.Flush()
}

var (
	errNotADump = fault.Invalidf("the file is not a dump of CADS, or its beginning is damaged")
	errCut      = fault.Invalidf("the file is cut short or damaged; copy it again")
	errDamaged  = fault.Invalidf("the file is damaged; copy it again")
)

// A decoder keeps its first error, and gives zeros after that.
type decoder struct {
	in  io.Reader
	buf bytes.Buffer
	err error
}

// take returns bytes that last until the next call. A damaged length costs no more than the file has.
func (d *decoder) take(n int64) []byte {
	if d.buf.Reset(); d.err == nil {
		if _, d.err = io.CopyN(&d.buf, d.in, n); errors.Is(d.err, io.EOF) {
			d.err = errCut
		}
	}
	return d.buf.Bytes()
}

func (d *decoder) number(size int64) (n int64) {
	for _, b := range d.take(size) {
		n = n<<8 | int64(b)
	}
	return n
}

func (d *decoder) frame() (kind byte, words []string) {
	kind = byte(d.number(1))
	for n := d.number(4); n > 0 && d.err == nil; n-- {
		words = append(words, string(d.take(d.number(4))))
	}
	return kind, words
}

func (d *decoder) header() (s *Summary, format int, err error) {
	if start := string(d.take(int64(len(magic)))); start != magic[:len(start)] {
		return nil, 0, errNotADump
	} else if v := d.number(2); d.err == nil && v != version {
		return nil, 0, fault.Invalidf("the file is a dump of version %d, and this release reads version %d; upgrade CADS, unless the file is damaged", v, version)
	}
	kind, words := d.frame()
	if d.err != nil {
		return nil, 0, d.err
	} else if kind != headerFrame || len(words) != 5 {
		return nil, 0, errDamaged
	}
	format, badFormat := strconv.Atoi(words[0])
	number, badEpoch := strconv.ParseUint(words[3], 16, 40)
	made, badTime := strconv.ParseInt(words[4], 10, 64)
	if errors.Join(badFormat, badEpoch, badTime) != nil || number == 0 {
		return nil, 0, errDamaged
	}
	return &Summary{Namespace: words[1], StoreID: words[2], Epoch: wire.Epoch(number), Time: time.UnixMilli(made)}, format, nil
}

// decode reads a file to its end. The pieces that it hands out count only if it then succeeds.
func decode(r io.Reader, each func(epoch.Piece) error) (*Summary, error) {
	sum := sha256.New()
	d := &decoder{in: io.TeeReader(bufio.NewReaderSize(r, 64<<10), sum)}
	s, format, err := d.header()
	for err == nil && len(s.Shards) < s.Epoch.Shards().Len() {
		switch kind, words := d.frame(); {
		case d.err != nil:
			err = d.err
		case kind == pieceFrame && wellFormed(words):
			err = each(epoch.Piece{Shard: shard.ID(len(s.Shards)), Key: words[0], Words: words[1:]})
		case kind == stateFrame && len(words)%2 == 0:
			s.Shards = append(s.Shards, epoch.FieldsOf(words))
		default:
			err = errDamaged
		}
	}
	if err != nil {
		return nil, err
	}
	sum.Sum(s.Sum[:0])
	if matches := bytes.Equal(d.take(sha256.Size), s.Sum[:]); d.err != nil {
		return nil, d.err
	} else if !matches || len(d.take(1)) > 0 {
		return nil, errDamaged
	} else if format != wire.Format {
		return nil, fault.Invalidf("the dump holds writes in format %d, and this release reads format %d; restore it with the release that made it", format, wire.Format)
	}
	for _, state := range s.Shards {
		if state["epoch"] != s.Epoch.String() || state["store"] != s.StoreID {
			return nil, errDamaged
		}
	}
	return s, nil
}

func wellFormed(words []string) bool {
	if len(words) < 3 {
		return false
	} else if slices.Contains(epoch.Streams, words[0]) {
		return len(words)%2 == 0 && len(words) <= maxEntryWords
	}
	return slices.Contains(epoch.Hashes, words[0]) && len(words)%2 == 1
}
