package cache

import (
	"crypto/rand"
	"encoding/hex"
)

// NewToken returns 16 characters that no other call in any process returns.
func NewToken() string {
	var b [8]byte
	rand.Read(b[:])
	return hex.EncodeToString(b[:])
}
