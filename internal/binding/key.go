package binding

import (
	"unsafe"

	"github.com/cadsdb/cads/internal/schema"
	"github.com/cadsdb/cads/internal/wire"
)

// DecodeKey returns a key that names the row.
func (b *Binding[K, R]) DecodeKey(id schema.RowID) (key K, err error) {
	parts := id.Key()
	if len(parts) != len(b.key) {
		return key, wire.ErrDamaged
	}
	for i, f := range b.key {
		if err := f.decode(f.at(unsafe.Pointer(&key)), schema.Value{Text: parts[i]}); err != nil {
			return key, b.Table.Invalid(f.column.Name, err)
		}
	}
	return key, nil
}
