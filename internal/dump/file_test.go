package dump

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/shard"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func encode(t testing.TB, s *Summary, pieces []epoch.Piece) []byte {
	var file bytes.Buffer
	out := newEncoder(&file, s)
	for at, state := range s.Shards {
		for _, p := range pieces {
			if p.Shard == shard.ID(at) {
				out.piece(p.Key, p.Words)
			}
		}
		out.state(state)
	}
	testenv.Must(t, out.end())
	return file.Bytes()
}

func decodeAll(file []byte) (s *Summary, pieces []epoch.Piece, err error) {
	s, err = decode(bytes.NewReader(file), func(p epoch.Piece) error {
		pieces = append(pieces, p)
		return nil
	})
	return s, pieces, err
}

// sample has two shards. The first session of the second was trimmed while it was being read.
func sample(t testing.TB) []byte {
	const number = wire.Epoch(shard.Max + 1)
	state := epoch.Fields{"epoch": number.String(), "store": "s", "applied": "1", "tail": "2"}
	return encode(t, &Summary{Namespace: "shop", StoreID: "s", Epoch: number, Time: time.UnixMilli(5), Shards: []epoch.Fields{state, state}}, []epoch.Piece{
		{Shard: 0, Key: "open:writes", Words: []string{"1:\xff", ""}},
		{Shard: 1, Key: "mapping", Words: []string{"#", "##", "1:a", "1", "1:b", "2"}},
		{Shard: 1, Key: "parts", Words: []string{"x", "a 1 41 0 3", "y", "a 2 41 0 3"}},
		{Shard: 1, Key: "queue", Words: []string{"1-0", "r", "a"}},
		{Shard: 1, Key: "queue", Words: []string{"2-0", "r", "b"}},
	})
}

func TestWhatWasTrimmedDuringTheDumpIsLeftOut(t *testing.T) {
	source, err := Check(t.Context(), bytes.NewReader(sample(t)))
	testenv.Must(t, err)
	var words [][]string
	testenv.Must(t, source.Pieces(func(p epoch.Piece) error {
		words = append(words, p.Words)
		return nil
	}))
	testenv.Equal(t, words, [][]string{{"1:\xff", ""}, {"#", "##", "1:b", "2"}, {"y", "a 2 41 0 3"}, {"2-0", "r", "b"}})
}

func TestEveryCutAndEveryChangedByteIsRefused(t *testing.T) {
	whole := sample(t)
	for at := range whole {
		changed := slices.Clone(whole)
		changed[at] ^= 1 << (at % 8)
		for _, file := range [][]byte{whole[:at], changed, append(slices.Clip(whole), whole[at])} {
			_, _, err := decodeAll(file)
			testenv.Is(t, err, fault.ErrInvalid)
		}
	}
}

func TestAFailedDumpLeavesNoFile(t *testing.T) {
	folder, failure := t.TempDir(), errors.New("Redis has gone")
	testenv.Is(t, Create(filepath.Join(folder, "dump"), func(*os.File) error { return failure }), failure)
	left, err := os.ReadDir(folder)
	testenv.Must(t, err)
	testenv.Equal(t, len(left), 0)
}

// FuzzDecode adds the right checksum, so that the fuzzer gets past it.
func FuzzDecode(f *testing.F) {
	whole := sample(f)
	f.Add(whole[:len(whole)-sha256.Size])
	f.Add([]byte(magic + "\x00\x01h\xff\xff\xff\xff\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, body []byte) {
		sum := sha256.Sum256(body)
		s, pieces, err := decodeAll(append(slices.Clip(body), sum[:]...))
		if err != nil {
			testenv.Is(t, err, fault.ErrInvalid)
			return
		}
		s.Pending()
		for _, p := range pieces {
			untrimmed(p, 1)
		}
		again, same, err := decodeAll(encode(t, s, pieces))
		testenv.Must(t, err)
		again.Sum = s.Sum // the fields may have been in another order
		testenv.Equal(t, again, s)
		testenv.Equal(t, same, pieces)
	})
}
