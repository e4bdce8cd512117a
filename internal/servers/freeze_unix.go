//go:build unix

package servers

import (
	"os"
	"syscall"
)

// Freeze stops a child process with SIGSTOP, until thaw is called.
func Freeze(child *os.Process) (thaw func(), err error) {
	return func() { _ = child.Signal(syscall.SIGCONT) }, child.Signal(syscall.SIGSTOP) // it may be killed meanwhile
}
