package tpcc

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// A terminal makes up one thread's transactions. As in the specification, it keeps to a home
// warehouse, and for Stock-Level to one district.
type terminal struct {
	dice
	scale
	home   districtKey
	now    func() date
	access transactions
	ledger *ledger
}

// homeOf spreads terminals over the warehouses first, and then over their districts.
func (s scale) homeOf(terminal int32) districtKey {
	return districtKey{terminal%s.warehouses + 1, terminal/s.warehouses%districts + 1}
}

// next runs one transaction of the mix, and notes it in the ledger if it was acknowledged.
func (t *terminal) next(ctx context.Context) (err error) {
	var name string
	switch roll := t.IntN(100); {
	case roll < 45:
		name, err = "New-Order", t.newOrder(ctx)
	case roll < 88:
		name, err = "Payment", t.payment(ctx)
	case roll < 92:
		name = "Order-Status"
		_, err = t.access.orderStatus(ctx, t.whom(t.district()))
	case roll < 96:
		name, err = "Delivery", t.delivery(ctx)
	default:
		name = "Stock-Level"
		_, err = t.access.stockLevel(ctx, t.home, t.between(10, 20))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (t *terminal) district() districtKey {
	return districtKey{t.home.Warehouse, t.between(1, districts)}
}

// elsewhere returns another warehouse, if there is one.
func (t *terminal) elsewhere() int32 {
	if t.warehouses == 1 {
		return t.home.Warehouse
	}
	return (t.home.Warehouse+t.Int32N(t.warehouses-1))%t.warehouses + 1
}

func (t *terminal) customer(d districtKey) customerKey {
	return customerKey{d.Warehouse, d.ID, t.skewed(chosenCustomers, 1, t.customers)}
}

func (t *terminal) whom(d districtKey) whom {
	if t.percent(60) {
		return whom{customerKey{d.Warehouse, d.ID, 0}, lastName(t.skewed(chosenNames, 0, t.names()-1))}
	}
	return whom{customerKey: t.customer(d)}
}

func (t *terminal) purchase() purchase {
	lines := int(t.between(minLines, maxLines))
	in := purchase{customer: t.customer(t.district()), wishes: make([]wish, 0, lines), date: t.now()}
	for len(in.wishes) < lines {
		w := wish{stockKey{t.home.Warehouse, t.skewed(chosenItems, 1, t.items)}, t.between(1, 10)}
		if t.percent(1) {
			w.Warehouse = t.elsewhere()
		}
		if !slices.ContainsFunc(in.wishes, func(earlier wish) bool { return earlier.Item == w.Item }) {
			in.wishes = append(in.wishes, w)
		}
	}
	if t.percent(1) {
		in.wishes[lines-1].Item = t.items + 1
	}
	return in
}

func (t *terminal) newOrder(ctx context.Context) error {
	in := t.purchase()
	_, err := t.access.newOrder(ctx, in)
	switch valid := in.wishes[len(in.wishes)-1].Item <= t.items; {
	case valid && err == nil:
		t.ledger.ordered(in)
	case !valid && errors.Is(err, errUnknownItem):
		t.ledger.rolledBack.Add(1)
		return nil
	case err == nil:
		return errors.New("an order for an unknown item was taken")
	}
	return err
}

func (t *terminal) payment(ctx context.Context) error {
	in := payment{at: t.district(), amount: cents(t.between(1_00, 5000_00)), date: t.now()}
	from := in.at
	if t.percent(15) && t.warehouses > 1 {
		from = districtKey{t.elsewhere(), t.between(1, districts)}
	}
	in.by = t.whom(from)
	_, err := t.access.payment(ctx, in)
	if err == nil {
		t.ledger.paid(in)
	}
	return err
}

func (t *terminal) delivery(ctx context.Context) error {
	orders, err := t.access.delivery(ctx, shipment{t.home.Warehouse, t.between(1, carriers), t.now()})
	if err == nil {
		t.ledger.delivered(t.home.Warehouse, orders)
	}
	return err
}
