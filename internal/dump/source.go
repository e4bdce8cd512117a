package dump

import (
	"context"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/cadsdb/cads/internal/epoch"
	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/wire"
)

// A Source is a file that has been found whole.
type Source struct {
	*Summary
	file io.ReaderAt
}

// Check reads all of a file.
func Check(ctx context.Context, file io.ReaderAt) (*Source, error) {
	summary, err := decode(io.NewSectionReader(file, 0, math.MaxInt64), func(epoch.Piece) error { return ctx.Err() })
	if err != nil {
		return nil, err
	}
	return &Source{summary, file}, nil
}

// Pieces reads the file again. It leaves out what was applied and trimmed while the dump was being
// taken, as nothing would ever remove that.
func (s *Source) Pieces(each func(epoch.Piece) error) error {
	errChanged := fault.Invalidf("the file changed while it was being read")
	again, err := decode(io.NewSectionReader(s.file, 0, math.MaxInt64), func(p epoch.Piece) error {
		if int(p.Shard) >= len(s.Shards) {
			return errChanged
		} else if p.Words = untrimmed(p, s.Shards[p.Shard].Int("applied")); len(p.Words) == 0 {
			return nil
		}
		return each(p)
	})
	if err == nil && again.Sum != s.Sum {
		return errChanged
	}
	return err
}

func untrimmed(p epoch.Piece, applied int64) (kept []string) {
	trimmed := func(seq string) bool {
		n, err := strconv.ParseInt(seq, 10, 64)
		return err == nil && n <= applied
	}
	switch p.Key {
	case "queue":
		if trimmed(strings.TrimSuffix(p.Words[0], "-0")) {
			return nil
		}
	case "mapping", "parts":
		for i := 0; i < len(p.Words); i += 2 {
			if value := p.Words[i+1]; p.Key == "mapping" && !trimmed(value) || p.Key == "parts" && int64(wire.DecodePart(value).Seq) > applied {
				kept = append(kept, p.Words[i], value)
			}
		}
		return kept
	}
	return p.Words
}

// Pending counts the file's sessions and dirty records, as the backlog does.
func (s *Summary) Pending() (sessions, records int64) {
	for _, state := range s.Shards {
		sessions += state.Int("tail") - state.Int("applied")
		records += state.Int("dirty")
		sealed, parts := state.Int("records"), min(state.Int("parts"), int64(len(state)))
		for part := int64(0); sealed > 0 && part < parts; part++ {
			records += (part+1)*sealed/parts - state.Int("part:"+strconv.FormatInt(part, 10))
		}
	}
	return sessions, records
}
