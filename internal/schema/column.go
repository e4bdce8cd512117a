package schema

// A Kind is a family of column types that share a canonical form.
type Kind string

// The kinds, each with its canonical form.
const (
	Int     Kind = "int"     // decimal digits
	Decimal Kind = "decimal" // decimal digits, with exactly Scale of them after the point
	Float   Kind = "float"   // the shortest text that parses to the same float64
	Bool    Kind = "bool"    // 0 or 1
	Text    Kind = "text"    // UTF-8
	Bytes   Kind = "bytes"   // as they are
	Time    Kind = "time"    // 2006-01-02 15:04:05.999999999
	Date    Kind = "date"    // 2006-01-02
	Clock   Kind = "clock"   // 15:04:05.999999
	UUID    Kind = "uuid"    // lower case, with hyphens
	JSON    Kind = "json"    // by JSONStyle
	Enum    Kind = "enum"    // the label
	Set     Kind = "set"     // the labels in the column's order, joined by commas
	Array   Kind = "array"   // {a,"b c",NULL}, of one dimension

	ObjectID Kind = "objectid" // 24 hex digits, in lower case
	Document Kind = "document" // any other value of a document store, in its own encoding
)

// FreeScale is the Scale of a decimal column that keeps whatever scale it is given.
const FreeScale = -1

// A Column is one column's type and limits. A zero limit means none.
type Column struct {
	ID   ColumnID `json:"id"`
	Name string   `json:"name"`
	Kind Kind     `json:"kind,omitempty"`
	Type string   `json:"type,omitempty"` // as the store prints it
	Cast string   `json:"cast,omitempty"` // the type that parameters are cast to, where the dialect needs one

	Dropped  bool   `json:"dropped,omitempty"`
	Unusable string `json:"unusable,omitempty"` // why a struct may not map it
	NoKey    string `json:"no_key,omitempty"`   // why it may not be part of the key, and the cure
	Computed bool   `json:"computed,omitempty"` // a generated column
	Nullable bool   `json:"nullable,omitempty"`
	Required bool   `json:"required,omitempty"` // an insert has to give it a value
	Unique   bool   `json:"unique,omitempty"`   // a secondary unique index or another table depends on it
	Foreign  bool   `json:"foreign,omitempty"`  // part of a foreign key

	AutoIncrement bool   `json:"auto_increment,omitempty"`
	Generator     string `json:"generator,omitempty"` // its default, if that is an SQL expression

	Element *Column `json:"element,omitempty"` // of an array

	// Numbers.
	Min       int64  `json:"min,omitempty"`
	Max       uint64 `json:"max,omitempty"`
	Least     string `json:"least,omitempty"` // by CHECK constraints
	Most      string `json:"most,omitempty"`
	OpenBelow bool   `json:"open_below,omitempty"` // Least itself is out
	OpenAbove bool   `json:"open_above,omitempty"` // Most itself is out
	Unproven  bool   `json:"unproven,omitempty"`   // older rows may lie outside those bounds
	Bits      int    `json:"bits,omitempty"`       // of a BIT, which drivers pass as bytes
	Year      bool   `json:"year,omitempty"`       // Min to Max, or zero
	Unsigned  bool   `json:"unsigned,omitempty"`
	Precision int    `json:"precision,omitempty"`
	Scale     int    `json:"scale,omitempty"`  // digits after the point, of seconds too
	Digits    int    `json:"digits,omitempty"` // significant digits, where decimals are kept as floats
	Float32   bool   `json:"float32,omitempty"`
	NaN       bool   `json:"nan,omitempty"`
	Infinite  bool   `json:"infinite,omitempty"` // times too

	// Text and bytes.
	MaxChars  int    `json:"max_chars,omitempty"`
	MaxBytes  int    `json:"max_bytes,omitempty"`
	Fixed     bool   `json:"fixed,omitempty"` // CHAR loses trailing spaces; BINARY is padded to MaxBytes
	NoNUL     bool   `json:"no_nul,omitempty"`
	Charset   string `json:"charset,omitempty"`
	MaxRune   rune   `json:"max_rune,omitempty"`
	MoreRunes string `json:"more_runes,omitempty"` // those above MaxRune that the charset holds
	// SwapsUUID is MariaDB's UUID, which has no room for those that look like its own
	// reordering of another.
	SwapsUUID bool      `json:"swaps_uuid,omitempty"`
	Labels    []string  `json:"labels,omitempty"`
	JSONStyle JSONStyle `json:"json_style,omitempty"`
	ScanBytes bool      `json:"scan_bytes,omitempty"` // the driver hands text to a Scanner as []byte

	// Times.
	WallClock bool   `json:"wall_clock,omitempty"` // read in the driver's location, not in UTC
	Earliest  string `json:"earliest,omitempty"`
	Latest    string `json:"latest,omitempty"`

	// Loose says that the store does not hold the column to its type; see Foreign.
	Loose bool `json:"loose,omitempty"`

	// Respelled says that other programs have stored its values in other spellings.
	Respelled bool `json:"respelled,omitempty"`

	// How the store orders the column.
	Collation Collation `json:"collation,omitempty"`
	PadSpace  bool      `json:"pad_space,omitempty"` // as if spaces followed the shorter text
	NullsLast bool      `json:"nulls_last,omitempty"`

	// Which values the store takes for equal.
	FoldCase  bool `json:"fold_case,omitempty"`
	FoldSpace bool `json:"fold_space,omitempty"`
	ASCIIKey  bool `json:"ascii_key,omitempty"` // its rules are known for printable ASCII only
}

// A Value is a canonical value, or NULL.
type Value struct {
	Text string
	Null bool
}

// Null is SQL's NULL.
var Null = Value{Null: true}
