//go:build !linux

package servers

import "syscall"

// An account is who a server runs as. Outside Linux that is always the current user.
type account struct{}

func unprivileged(string) (account, error) { return account{}, nil }

func (account) attributes() *syscall.SysProcAttr { return nil }
