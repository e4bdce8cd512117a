package commit

import (
	"context"
	"errors"
	"testing"

	"github.com/cadsdb/cads/internal/fault"
	"github.com/cadsdb/cads/internal/testenv"
)

func TestAnUnknownOutcomeMatchesOnlyAContextsErrorBesides(t *testing.T) {
	err := Unknown(errors.Join(fault.ErrUnavailable, context.Canceled))
	testenv.Equal(t,
		[]bool{errors.Is(err, fault.ErrOutcomeUnknown), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded), errors.Is(err, fault.ErrUnavailable)},
		[]bool{true, true, false, false})
}
