//go:build !unix

package servers

import (
	"errors"
	"os"
)

// Freeze fails, as only Unix has SIGSTOP.
func Freeze(*os.Process) (thaw func(), err error) {
	return func() {}, errors.New("this system cannot freeze a process; run it on Linux or macOS")
}
