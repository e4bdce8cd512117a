package commit

import (
	"context"

	"github.com/cadsdb/cads/bgt"
)

// Awaited stands in for Direct on a store without transactions, where nothing can fence
// a synchronous write. It buffers a session, and then applies it.
type Awaited struct {
	Buffer  *Buffer
	Applier *bgt.Applier
}

// Commit commits a session. Any error but ErrOutcomeUnknown means that it did not.
func (a Awaited) Commit(ctx context.Context, s Session) (Outcome, error) {
	outcome, err := a.Buffer.Commit(ctx, s)
	if err != nil || outcome != OK {
		return outcome, err
	}
	if err := a.Applier.Drain(ctx, s.Epoch); err != nil {
		return 0, unknownError{err}
	}
	return OK, nil
}
