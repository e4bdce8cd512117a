package servers

import (
	"context"
	"os/exec"
	"time"
)

// Child returns a command for another kind of process that must not outlive this one,
// even if it is frozen.
func Child(ctx context.Context, argv ...string) *exec.Cmd {
	return new(Server).command(ctx, argv...)
}

// Freeze stops the server's main process until thaw is called.
func (s *Server) Freeze() (thaw func(), err error) { return Freeze(s.process) }

// Revive is Start with a few tries, as outside Linux some outgoing connection may hold the port for a moment.
func (s *Server) Revive(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		if err := s.Start(ctx); err == nil || attempt == 10 || ctx.Err() != nil {
			return err
		}
		time.Sleep(300 * time.Millisecond)
	}
}
