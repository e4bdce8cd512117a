package binding

import (
	"database/sql"
	"database/sql/driver"
	"encoding/binary"
	"fmt"
	"math/big"
	"reflect"
	"runtime"
	"strconv"
	"unsafe"

	"github.com/cadsdb/cads/internal/schema"
)

// customCodec uses a type's Value and Scan methods. If it lacks one, that
// direction goes by its underlying type, or is nil if that does not fit.
func customCodec(t reflect.Type, col target) (codec, error) {
	c, err := plainCodec(t, col)
	if err != nil {
		c = codec{}
	}
	if reflect.PointerTo(t).Implements(valuerType) {
		c.encode = func(p unsafe.Pointer) (schema.Value, error) {
			valuer, _ := reflect.TypeAssert[driver.Valuer](reflect.NewAt(t, p))
			v, err := valuer.Value()
			if err != nil {
				return schema.Value{}, fmt.Errorf("%s.Value: %w", t, err)
			}
			if b, ok := v.([]byte); ok && b == nil {
				return col.FromNull()
			} else if ok && col.Bits > 0 {
				v = new(big.Int).SetBytes(b).String()
			}
			return col.FromDriver(v, col.loc)
		}
	} else if err != nil {
		return c, fmt.Errorf("%s has a Scan method but no Value method", t)
	}
	if reflect.PointerTo(t).Implements(scannerType) {
		c.nullable, c.total, c.bounds = true, false, nil
		c.decode = func(p unsafe.Pointer, v schema.Value) error {
			scanner, _ := reflect.TypeAssert[sql.Scanner](reflect.NewAt(t, p))
			if err := scan(scanner, col, v); err != nil {
				return fmt.Errorf("%s.Scan: %w", t, err)
			}
			return nil
		}
	}
	return c, nil
}

// scan gives a Scanner a value in the form that the store's driver usually would. Drivers
// and their settings differ, so if the Scanner will not have it, it gets the others.
func scan(scanner sql.Scanner, col target, v schema.Value) error {
	usual, err := col.Driver(v, col.loc)
	if err != nil {
		return err
	} else if v.Null {
		return scanner.Scan(nil)
	}
	switch usual.(type) {
	case string, uint64:
		if usual = v.Text; col.ScanBytes {
			usual = []byte(v.Text)
		}
	}
	if err = tryScan(scanner, usual); err == nil {
		return nil
	}
	bytes := []byte(v.Text)
	if col.Bits > 0 {
		n, _ := strconv.ParseUint(v.Text, 10, 64) // Driver has parsed it
		bytes = binary.BigEndian.AppendUint64(nil, n)[8-(col.Bits+7)/8:]
	}
	if tryScan(scanner, bytes) == nil || tryScan(scanner, v.Text) == nil {
		return nil
	}
	return err
}

// tryScan takes a failed src.([]byte), which many Scanners have, as a refusal.
func tryScan(scanner sql.Scanner, src driver.Value) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *runtime.TypeAssertionError:
			err = cause
		default:
			panic(cause)
		}
	}()
	return scanner.Scan(src)
}
