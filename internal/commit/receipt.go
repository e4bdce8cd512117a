package commit

import (
	"github.com/cadsdb/cads/internal/cache"
	"github.com/cadsdb/cads/internal/wire"
)

// A receipt is what Redis said of a commit, for the client to see its own writes by. The zero value
// says nothing.
type receipt struct {
	sent    cache.Instant
	version wire.Version
	// heard says that the local cache shows the commit.
	heard bool
}

func (env *Env) remembers() bool { return env.Copies != nil || env.Versions != nil }

// remember keeps later reads from going back before a session that has committed, or may have.
func (env *Env) remember(steps []Step, r receipt) {
	for i := 0; env.remembers() && i < len(steps); i++ {
		step := &steps[i]
		if step.Op == wire.Read || step.Op == wire.Exec {
			continue
		} else if !r.heard {
			env.Copies.Doubt(step.Row)
		}
		if r.version == "" || step.Row.IsWhole() {
			env.Versions.Forget(step.Row)
		} else {
			env.Versions.Saw(step.Row, r.version, r.sent)
		}
	}
}
