package servers

import (
	"os"
	"syscall"
)

// An account is who a server runs as. The zero value is the current user.
type account struct{ credential *syscall.Credential }

// unprivileged returns an account other than root, and gives it a folder.
func unprivileged(dir string) (account, error) {
	const nobody = 65534
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	return account{&syscall.Credential{Uid: nobody, Gid: nobody}}, os.Chown(dir, nobody, nobody)
}

// attributes also has the kernel end the server if this process dies.
func (a account) attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Credential: a.credential, Pdeathsig: syscall.SIGKILL}
}
