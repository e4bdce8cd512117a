package commit

import (
	"testing"

	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/testenv"
	"github.com/cadsdb/cads/internal/wire"
)

func FuzzFinisher(f *testing.F) {
	whole := newFinisher(Session{part: true, Steps: []Step{{Change: wire.Change{Op: wire.Delete, Row: "1:2"}}}}, cache.Level{Replicas: 2, Disk: true})
	packed := string(whole.encode())
	decoded, err := decodeFinisher(packed)
	testenv.Must(f, err)
	testenv.Equal(f, decoded, whole)

	f.Add(packed)
	f.Add(packed[:len(packed)-1])
	f.Add("\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, packed string) {
		testenv.Bounded(t, len(packed), func() {
			if decoded, err := decodeFinisher(packed); err == nil {
				again, err := decodeFinisher(string(decoded.encode()))
				testenv.Must(t, err)
				testenv.Equal(t, again, decoded)
			}
		})
	})
}
