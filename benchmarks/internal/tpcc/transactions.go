package tpcc

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"strings"
)

// transactions are the five of clause 2, in SQL or through CADS. This file has their inputs,
// their answers, and the rules that do not depend on where the rows come from.
type transactions interface {
	// newOrder does all its work before it rolls back with errUnknownItem.
	newOrder(ctx context.Context, in purchase) (invoice, error)
	payment(ctx context.Context, in payment) (receipt, error)
	orderStatus(ctx context.Context, in whom) (status, error)
	// delivery returns each district's delivered order, or 0 if it had none waiting.
	delivery(ctx context.Context, in shipment) ([districts]int32, error)
	// stockLevel counts the items of a district's recent orders whose stock is below a threshold.
	stockLevel(ctx context.Context, d districtKey, threshold int32) (int, error)
}

const (
	carriers        = 10
	recentOrders    = 20
	maxCustomerData = 500
	// A stock that would fall below minStock is topped up by restock.
	minStock, restock = 10, 91
)

var errUnknownItem = errors.New("the item number is not valid")

// A purchase is the input of New-Order. Its items differ from each other.
type purchase struct {
	customer customerKey
	wishes   []wish
	date     date
}

type wish struct {
	stockKey
	quantity int32
}

func (p purchase) district() districtKey {
	return districtKey{p.customer.Warehouse, p.customer.District}
}

func (p purchase) isRemote(w wish) bool { return w.Warehouse != p.customer.Warehouse }

func (p purchase) order(id int32) order {
	o := order{
		orderKey: orderKey{p.customer.Warehouse, p.customer.District, id},
		Customer: p.customer.ID, Entered: p.date, Lines: int32(len(p.wishes)), AllLocal: 1,
	}
	for _, w := range p.wishes {
		if p.isRemote(w) {
			o.AllLocal = 0
		}
	}
	return o
}

// An invoice is the answer of New-Order.
type invoice struct {
	buyer buyer
	order order
	lines []invoiceLine
	total cents
}

type invoiceLine struct {
	line
	name  string
	brand bool
	left  int32 // in stock afterwards
}

// A supply is what New-Order reads of a stock.
type supply struct {
	quantity   int32
	data, note string
}

// left is the quantity in stock after a sale.
func (s supply) left(sold int32) int32 {
	if s.quantity-sold < minStock {
		return s.quantity - sold + restock
	}
	return s.quantity - sold
}

// invoice works an order out. Unknown items get no line.
func (p purchase) invoice(id int32, b buyer, tax float64, items map[int32]item, supplies map[stockKey]supply) (invoice, error) {
	out := invoice{buyer: b, order: p.order(id), lines: make([]invoiceLine, 0, len(p.wishes))}
	for n, w := range p.wishes {
		it, known := items[w.Item]
		s, stocked := supplies[w.stockKey]
		if !known {
			continue
		} else if !stocked {
			return out, fmt.Errorf("warehouse %d has no stock of item %d", w.Warehouse, w.Item)
		}
		l := line{
			lineKey: lineKey{p.customer.Warehouse, p.customer.District, id, int32(n + 1)},
			Item:    w.Item, Supplier: w.Warehouse, Quantity: w.quantity, Amount: it.Price * cents(w.quantity), Note: s.note,
		}
		brand := strings.Contains(it.Data, original) && strings.Contains(s.data, original)
		out.lines, out.total = append(out.lines, invoiceLine{l, it.Name, brand, s.left(w.quantity)}), out.total+l.Amount
	}
	out.total = cents(math.Round(float64(out.total) * (1 - b.Discount) * (1 + tax)))
	return out, nil
}

// verdict says whether the order may commit.
func (i invoice) verdict() error {
	if len(i.lines) < int(i.order.Lines) {
		return errUnknownItem
	}
	return nil
}

// whom names a customer by number or, if name is set, as the middle one of those with that last name.
type whom struct {
	customerKey
	name string
}

// middle picks among customers who are in the order of their first names.
func middle(ids []int32) int32 { return ids[(len(ids)-1)/2] }

func (w whom) errUnknown() error {
	return fmt.Errorf("district %d of warehouse %d has no customer named %s", w.District, w.Warehouse, w.name)
}

// A payment is the input of Payment.
type payment struct {
	at     districtKey
	by     whom
	amount cents
	date   date
}

// A receipt is the answer of Payment.
type receipt struct {
	warehouse, district address
	customer            customer // afterwards
}

type address struct{ name, street1, street2, city, state, zip string }

// pay returns the customer after the payment.
func (p payment) pay(c customer) customer {
	c.Balance, c.Paid, c.Payments = c.Balance-p.amount, c.Paid+p.amount, c.Payments+1
	if c.Credit != badCredit {
		c.Data = "" // which is neither shown nor written
		return c
	}
	c.Data = fmt.Sprintf("%d %d %d %d %d %s|%s", c.ID, c.District, c.Warehouse, p.at.ID, p.at.Warehouse, p.amount, c.Data)
	c.Data = c.Data[:min(len(c.Data), maxCustomerData)]
	return c
}

func (p payment) history(r receipt) history {
	c := r.customer
	return history{c.ID, c.District, c.Warehouse, p.at.ID, p.at.Warehouse, p.date, p.amount, r.warehouse.name + "    " + r.district.name}
}

// A status is the answer of Order-Status: a customer, and the last order.
type status struct {
	first, middle, last string
	balance             cents
	order               int32
	entered             date
	carrier             sql.NullInt32
	lines               []line
}

// A shipment is the input of Delivery.
type shipment struct {
	warehouse, carrier int32
	date               date
}
