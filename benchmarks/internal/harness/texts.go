package harness

import "encoding/binary"

// AppendText and CutText are the cache-aside baseline's encoding: each text after its length.
func AppendText(b []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(text))), text...)
}

// CutText takes the first text from a value that AppendText made.
func CutText(value string) (text, rest string) {
	end := 2 + int(value[0])<<8 + int(value[1])
	return value[2:end], value[end:]
}
