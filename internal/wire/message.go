package wire

import "github.com/cadsdb/cads/internal/schema"

// A Message tells a local cache what one script changed. Its bytes are the position before it, its
// own, and the length of its items [4]. An item is a kind [1], the id's length [2] and the id, and
// then unless it is a drop, a length [4] and a value.
type Message struct {
	After, Position Version
	Items           []Item
}

// An Item is what became of one entry or family. A value that it has is of the message's version.
type Item struct {
	ID   schema.RowID
	Kind ItemKind
	// Base is the version that a delta leads on from.
	Base Version
	Row  Row
}

// An ItemKind says what an Item carries.
type ItemKind byte

// The kinds.
const (
	Dropped ItemKind = 'x'
	Whole   ItemKind = 'v' // the value is a state and fields
	Delta   ItemKind = 'd' // it is the base, and fields of which those marked as increments are as in that
)

// DecodeMessages reads messages that follow one another. The items share the text's memory.
func DecodeMessages(text string) (messages []Message, err error) {
	for text != "" {
		if len(text) < 2*versionSize {
			return nil, ErrDamaged
		}
		m := Message{After: Version(text[:versionSize]), Position: Version(text[versionSize : 2*versionSize])}
		items, rest, ok := cutSized(text[2*versionSize:])
		for ok && items != "" {
			var item Item
			item, items, ok = cutItem(items)
			m.Items = append(m.Items, item)
		}
		if !ok {
			return nil, ErrDamaged
		}
		messages, text = append(messages, m), rest
	}
	return messages, nil
}

func cutSized(text string) (sized, rest string, ok bool) {
	if len(text) < 4 {
		return "", "", false
	}
	size, text := uint32At(text), text[4:]
	if size < 0 || size > len(text) {
		return "", "", false
	}
	return text[:size], text[size:], true
}

func cutItem(text string) (item Item, rest string, ok bool) {
	if len(text) < 3 || len(text) < 3+uint16At(text[1:]) {
		return item, "", false
	}
	end := 3 + uint16At(text[1:])
	if item = (Item{ID: schema.RowID(text[3:end]), Kind: ItemKind(text[0])}); item.Kind == Dropped {
		return item, text[end:], true
	}
	value, rest, _ := cutSized(text[end:])
	switch {
	case item.Kind == Whole && value != "" && (value[0] == stateRow || value[0] == stateAbsent):
		item.Row = Row{value[0] == stateRow, Fields(value[1:])}
	case item.Kind == Delta && len(value) >= versionSize:
		item.Base, item.Row = Version(value[:versionSize]), Row{true, Fields(value[versionSize:])}
	default:
		return item, "", false
	}
	return item, rest, item.Row.Fields.whole()
}

// Over returns the row that an item leaves, in memory of its own, given the entry that the receiver
// has. It reports false if that cannot be told.
func (item Item) Over(base Entry) (Row, bool) {
	if item.Kind != Delta {
		return Row{item.Row.Exists, Fields(frozen([]byte(item.Row.Fields)))}, item.Kind == Whole
	} else if base.Version != item.Base {
		return Row{}, false
	}
	fields, old := item.Row.Fields.List(), base.Row.Fields.List()
	for i, f := range fields {
		if !f.Inc {
			continue
		}
		for len(old) > 0 && old[0].Column < f.Column {
			old = old[1:]
		}
		if len(old) == 0 || old[0].Column != f.Column {
			return Row{}, false
		}
		fields[i], old = old[0], old[1:]
	}
	return Row{true, EncodeFields(fields)}, true
}
