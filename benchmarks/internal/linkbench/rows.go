package linkbench

import (
	"math"
	"math/rand/v2"
)

// A stamp names one write. It is the row's time, and the row's version and payload follow from it,
// so any row can be checked by itself.
type stamp = int64

// The values of a link's visibility.
const (
	hidden  int16 = 0
	visible int16 = 1
)

// nodeType is the type of every node.
const nodeType = 2048

type node struct {
	ID      int64  `db:"id"`
	Type    int32  `db:"type"`
	Version int64  `db:"version"`
	Time    stamp  `db:"time"`
	Data    string `db:"data"`
}

// A listKey names the links of one type from one node, and their count.
type listKey struct {
	ID1  int64 `db:"id1"`
	Type int64 `db:"link_type"`
}

type linkKey struct {
	ID1  int64 `db:"id1"`
	Type int64 `db:"link_type"`
	ID2  int64 `db:"id2"`
}

func (k linkKey) list() listKey { return listKey{k.ID1, k.Type} }

type link struct {
	ID1        int64  `db:"id1"`
	Type       int64  `db:"link_type"`
	ID2        int64  `db:"id2"`
	Visibility int16  `db:"visibility"`
	Time       stamp  `db:"time"`
	Version    int64  `db:"version"`
	Data       string `db:"data"`
}

func (l link) key() linkKey { return linkKey{l.ID1, l.Type, l.ID2} }

func (l link) item() item { return item{l.ID2, l.Time, l.Version, l.Data} }

type count struct {
	ID1     int64 `db:"id1"`
	Type    int64 `db:"link_type"`
	Count   int64 `db:"count"`
	Time    stamp `db:"time"`
	Version int64 `db:"version"`
}

func newNode(id int64, at stamp) node {
	return node{id, nodeType, versionAt(at), at, nodePayloads.at(at)}
}

func newLink(k linkKey, at stamp) link {
	return link{k.ID1, k.Type, k.ID2, visible, at, versionAt(at), linkPayloads.at(at)}
}

func versionAt(at stamp) int64 { return at % 100 }

func (n node) intact() bool { return n == newNode(n.ID, n.Time) }

func (i item) intact() bool {
	return i.Version == versionAt(i.Time) && i.Data == linkPayloads.at(i.Time)
}

// payloads are made ahead, so that the driver's share of an operation is small.
type payloads [4096]string

var nodePayloads, linkPayloads = newPayloads(128, 1<<14), newPayloads(8, 255)

// newPayloads makes texts whose lengths are log-normal.
func newPayloads(median, longest int) *payloads {
	r, p := rand.New(rand.NewPCG(uint64(median), 0)), new(payloads)
	for i := range p {
		text := make([]byte, min(int(math.Round(float64(median)*math.Exp(r.NormFloat64()))), longest))
		for j := range text {
			text[j] = byte('a' + r.IntN(26))
		}
		p[i] = string(text)
	}
	return p
}

func (p *payloads) at(at stamp) string { return p[uint64(at)%uint64(len(p))] }
