package tpcc

import (
	"context"
	"fmt"
	"strings"

	"golang.org/x/sync/errgroup"
)

// The population's constants (clause 4.3.3.1).
const (
	loadDate     date  = "2000-01-01 00:00:00"
	firstPayment cents = 10_00
	goodCredit         = "GC"
	badCredit          = "BC"
)

const (
	loaders        = 4
	statementBytes = 512 << 10
)

// load creates the tables and fills them. The same scale always gives the same rows.
func (db *database) load(ctx context.Context) error {
	if err := db.create(ctx); err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(loaders)
	fill := func(stream int32, rows func(*filler)) {
		group.Go(func() error {
			f := &filler{dice: newDice(0, uint64(stream)), scale: db.scale, pending: map[string][]byte{}}
			f.send = func(table string, values []byte) error {
				_, err := db.ExecContext(groupCtx, "INSERT INTO "+db.prefix+table+" VALUES "+string(values[1:]))
				return err
			}
			rows(f)
			return f.finish()
		})
	}
	fill(0, (*filler).fillItems)
	for w := int32(1); w <= db.warehouses; w++ {
		fill(w, func(f *filler) { f.fillWarehouse(w) })
		fill(-w, func(f *filler) {
			for d := int32(1); d <= districts && f.err == nil; d++ {
				f.fillDistrict(w, d)
				f.fillOrders(w, d)
			}
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := db.constrain(ctx); err != nil {
		return err
	}
	return db.analyze(ctx)
}

// A filler makes rows up, and inserts many to a statement. They hold only letters and digits, so
// they are written as literals, which the stores take faster than arguments.
type filler struct {
	dice
	scale
	send    func(table string, values []byte) error
	pending map[string][]byte // by table; each row follows a comma
	err     error
}

func (f *filler) add(table, format string, args ...any) {
	values := append(fmt.Appendf(append(f.pending[table], ",("...), format, args...), ')')
	if f.pending[table] = values; len(values) >= statementBytes {
		f.flush(table)
	}
}

func (f *filler) flush(table string) {
	values := f.pending[table]
	if f.pending[table] = values[:0]; f.err == nil && len(values) > 0 {
		f.err = f.send(table, values)
	}
}

func (f *filler) finish() error {
	for table := range f.pending {
		f.flush(table)
	}
	return f.err
}

func (f *filler) address() string {
	return fmt.Sprintf("'%s','%s','%s','%s','%s11111'",
		f.text(symbols, 10, 20), f.text(symbols, 10, 20), f.text(symbols, 10, 20), f.text(letters, 2, 2), f.text(digits, 4, 4))
}

// site is the columns that a warehouse and a district both have.
func (f *filler) site(paid cents) string {
	return fmt.Sprintf("'%s',%s,0.%04d,%s", f.text(symbols, 6, 10), f.address(), f.between(0, 2000), paid)
}

func (f *filler) fillItems() {
	for i := int32(1); i <= f.items; i++ {
		f.add("item", "%d,%d,'%s',%s,'%s'", i, f.between(1, 10_000), f.text(symbols, 14, 24), cents(f.between(1_00, 100_00)), f.data())
	}
}

func (f *filler) fillWarehouse(w int32) {
	f.add("warehouse", "%d,%s", w, f.site(firstPayment*cents(districts*f.customers)))
	var notes [districts]string
	for i := int32(1); i <= f.items && f.err == nil; i++ {
		for d := range notes {
			notes[d] = f.text(symbols, 24, 24)
		}
		f.add("stock", "%d,%d,%d,'%s',0,0,0,'%s'", i, w, f.between(minStock, minStock+restock-1), strings.Join(notes[:], "','"), f.data())
	}
}

func (f *filler) fillDistrict(w, d int32) {
	f.add("district", "%d,%d,%s,%d", d, w, f.site(firstPayment*cents(f.customers)), f.customers+1)
	for c := int32(1); c <= f.customers; c++ {
		name, credit := c-1, goodCredit
		if name >= f.names() {
			name = f.skewed(loadedNames, 0, f.names()-1)
		}
		if f.percent(10) {
			credit = badCredit
		}
		f.add("customer", "%d,%d,%d,'%s','OE','%s',%s,'%s','%s','%s',50000,0.%04d,%s,%s,1,0,'%s'", c, d, w, f.text(symbols, 8, 16), lastName(name),
			f.address(), f.text(digits, 16, 16), loadDate, credit, f.between(0, 5000), -firstPayment, firstPayment, loadedData(customerKey{w, d, c}))
		f.add("history", "%d,%d,%d,%d,%d,'%s',%s,'%s'", c, d, w, d, w, loadDate, firstPayment, f.text(symbols, 12, 24))
	}
}

// loadedData is a customer's first c_data. It depends on the key alone, so that it can be restored.
func loadedData(c customerKey) string {
	return newDice(uint64(c.Warehouse), uint64(c.District)<<32|uint64(c.ID)).text(symbols, 300, maxCustomerData)
}

func (f *filler) fillOrders(w, d int32) {
	for i, customer := range f.Perm(int(f.customers)) {
		o, lines := int32(i+1), f.between(minLines, maxLines)
		carrier, delivery := "NULL", "NULL"
		if o <= f.delivered() {
			carrier, delivery = fmt.Sprint(f.between(1, carriers)), "'"+string(loadDate)+"'"
		} else {
			f.add("new_order", "%d,%d,%d", o, d, w)
		}
		f.add("orders", "%d,%d,%d,%d,'%s',%s,%d,1", o, d, w, customer+1, loadDate, carrier, lines)
		for n := range lines {
			var amount cents
			if o > f.delivered() {
				amount = cents(f.between(1, 9999_99))
			}
			f.add("order_line", "%d,%d,%d,%d,%d,%d,%s,5,%s,'%s'", o, d, w, n+1, f.between(1, f.items), w, delivery, amount, f.text(symbols, 24, 24))
		}
	}
}
