package tpcc

import "database/sql"

// Every key but an item's has the warehouse.
type (
	districtKey struct {
		Warehouse int32 `db:"d_w_id"`
		ID        int32 `db:"d_id"`
	}
	customerKey struct {
		Warehouse int32 `db:"c_w_id"`
		District  int32 `db:"c_d_id"`
		ID        int32 `db:"c_id"`
	}
	stockKey struct {
		Warehouse int32 `db:"s_w_id"`
		Item      int32 `db:"s_i_id"`
	}
	orderKey struct {
		Warehouse int32 `db:"o_w_id"`
		District  int32 `db:"o_d_id"`
		ID        int32 `db:"o_id"`
	}
	// newOrder is a whole row too: an order that is not yet delivered.
	newOrder struct {
		Warehouse int32 `db:"no_w_id"`
		District  int32 `db:"no_d_id"`
		ID        int32 `db:"no_o_id"`
	}
	lineKey struct {
		Warehouse int32 `db:"ol_w_id"`
		District  int32 `db:"ol_d_id"`
		Order     int32 `db:"ol_o_id"`
		Number    int32 `db:"ol_number"`
	}
)

type item struct {
	ID    int32  `db:"i_id"`
	Name  string `db:"i_name"`
	Price cents  `db:"i_price"`
	Data  string `db:"i_data"`
}

type warehouse struct {
	ID      int32   `db:"w_id"`
	Name    string  `db:"w_name"`
	Street1 string  `db:"w_street_1"`
	Street2 string  `db:"w_street_2"`
	City    string  `db:"w_city"`
	State   string  `db:"w_state"`
	Zip     string  `db:"w_zip"`
	Tax     float64 `db:"w_tax"`
	Paid    cents   `db:"w_ytd"`
}

type district struct {
	districtKey
	NextOrder int32   `db:"d_next_o_id"`
	Tax       float64 `db:"d_tax"`
	Paid      cents   `db:"d_ytd"`
	Name      string  `db:"d_name"`
	Street1   string  `db:"d_street_1"`
	Street2   string  `db:"d_street_2"`
	City      string  `db:"d_city"`
	State     string  `db:"d_state"`
	Zip       string  `db:"d_zip"`
}

type customer struct {
	customerKey
	First      string  `db:"c_first"`
	Middle     string  `db:"c_middle"`
	Last       string  `db:"c_last"`
	Street1    string  `db:"c_street_1"`
	Street2    string  `db:"c_street_2"`
	City       string  `db:"c_city"`
	State      string  `db:"c_state"`
	Zip        string  `db:"c_zip"`
	Phone      string  `db:"c_phone"`
	Since      date    `db:"c_since"`
	Credit     string  `db:"c_credit"`
	Limit      cents   `db:"c_credit_lim"`
	Discount   float64 `db:"c_discount"`
	Balance    cents   `db:"c_balance"`
	Paid       cents   `db:"c_ytd_payment"`
	Payments   int     `db:"c_payment_cnt"`
	Deliveries int     `db:"c_delivery_cnt"`
	Data       string  `db:"c_data"`
}

// A buyer is what New-Order reads of a customer. None of it ever changes.
type buyer struct {
	customerKey
	Last     string  `db:"c_last"`
	Credit   string  `db:"c_credit"`
	Discount float64 `db:"c_discount"`
}

// A level is what Stock-Level reads of a stock.
type level struct {
	stockKey
	Quantity int32 `db:"s_quantity"`
}

type stock struct {
	level
	Sold   int    `db:"s_ytd"`
	Orders int    `db:"s_order_cnt"`
	Remote int    `db:"s_remote_cnt"`
	Data   string `db:"s_data"`
	Note1  string `db:"s_dist_01"`
	Note2  string `db:"s_dist_02"`
	Note3  string `db:"s_dist_03"`
	Note4  string `db:"s_dist_04"`
	Note5  string `db:"s_dist_05"`
	Note6  string `db:"s_dist_06"`
	Note7  string `db:"s_dist_07"`
	Note8  string `db:"s_dist_08"`
	Note9  string `db:"s_dist_09"`
	Note10 string `db:"s_dist_10"`
}

func (s *stock) note(district int32) string {
	return [districts]string{s.Note1, s.Note2, s.Note3, s.Note4, s.Note5, s.Note6, s.Note7, s.Note8, s.Note9, s.Note10}[district-1]
}

type order struct {
	orderKey
	Customer int32         `db:"o_c_id"`
	Entered  date          `db:"o_entry_d"`
	Carrier  sql.NullInt32 `db:"o_carrier_id"`
	Lines    int32         `db:"o_ol_cnt"`
	AllLocal int32         `db:"o_all_local"`
}

// appendLines adds the keys of an order's lines.
func (o orderKey) appendLines(keys []lineKey, lines int32) []lineKey {
	for n := range lines {
		keys = append(keys, lineKey{o.Warehouse, o.District, o.ID, n + 1})
	}
	return keys
}

type line struct {
	lineKey
	Item      int32  `db:"ol_i_id"`
	Supplier  int32  `db:"ol_supply_w_id"`
	Delivered date   `db:"ol_delivery_d"`
	Quantity  int32  `db:"ol_quantity"`
	Amount    cents  `db:"ol_amount"`
	Note      string `db:"ol_dist_info"`
}

// history is the arguments of insertHistory. That table has no key.
type history struct {
	Customer, CustomerDistrict, CustomerWarehouse int32
	District, Warehouse                           int32
	Date                                          date
	Amount                                        cents
	Data                                          string
}

const insertHistory = "INSERT INTO {history} (h_c_id, h_c_d_id, h_c_w_id, h_d_id, h_w_id, h_date, h_amount, h_data) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
