package commit

// An Outcome is Redis's verdict on a session. With any but OK, nothing has changed.
type Outcome byte

// The outcomes, as rows.lua lists them.
const (
	OK       Outcome = 'k'
	Stale    Outcome = 's' // a read is no longer valid
	Busy     Outcome = 'b' // another session holds a lease
	Miss     Outcome = 'm' // an unchecked write needs an entry that is not there
	NotFound Outcome = 'n' // an unchecked update found no row
	Exists   Outcome = 'e' // an unchecked insert found a row
	Unfit    Outcome = 'u' // an unchecked increment may not fit; running it on the row tells why
)
