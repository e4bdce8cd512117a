package wire

import "unsafe"

func uint16At(s string) int { return int(s[0])<<8 | int(s[1]) }

func uint32At(s string) int { return uint16At(s)<<16 | uint16At(s[2:]) }

// frozen turns a buffer that nobody will write again into a string, without a copy.
func frozen(buf []byte) string { return unsafe.String(unsafe.SliceData(buf), len(buf)) }
