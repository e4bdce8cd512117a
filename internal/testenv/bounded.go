package testenv

import "runtime/metrics"

// Bounded fails the test if decoding an input of some size allocates far more than that, as it
// would by trusting a length in it. The slack covers what the runtime counts late.
func Bounded(t T, size int, decode func()) {
	t.Helper()
	const slack, perByte = 4 << 20, 1 << 10
	before := Allocated()
	decode()
	if spent := Allocated() - before; spent > slack+perByte*uint64(size) {
		t.Fatalf("%d bytes of input took %d bytes of memory", size, spent)
	}
}

// Allocated returns the bytes that the process has allocated so far.
func Allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
