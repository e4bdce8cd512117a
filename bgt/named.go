package bgt

import (
	"slices"
	"strings"

	"github.com/cadsdb/cads/internal/schema"
)

// A named statement may read or write anything, so nothing is merged across it. The
// exception is one that only inserts its arguments into a table that the other writes leave
// alone, such as a log. That only has to follow the rows that it may point at, and to precede
// their removal.

// addNamed adds a run of a named statement.
func (m *merger) addNamed(w write) {
	w.Fields = slices.Clone(w.Fields)
	barrier := w.named.Into == "" || m.concerned[w.named.Into]
	// Runs of one statement stay together, to share its preparation.
	if (barrier || m.fenced) && (!m.fenced || m.appended.named != w.named) {
		m.cut()
	}
	switch last := m.appended; {
	case last == nil:
		w.level = m.highest + 1
	case last.named == w.named:
		w.level = max(m.highest+1, last.level)
	default:
		w.level = max(m.highest, last.level) + 1
	}
	m.writes, m.appended, m.fenced = append(m.writes, &w), &w, barrier || m.fenced
	if !m.into[w.named.Into] {
		m.into[w.named.Into], m.followed = true, nil
	}
}

// follow readies the merger for a write to a table.
func (m *merger) follow(t *schema.Table) {
	if !m.fenced && slices.Contains(m.followed, t) {
		return
	}
	names := append([]schema.Name{t.Name}, t.Parents...)
	if m.fenced || slices.ContainsFunc(names, func(n schema.Name) bool { return m.into[strings.ToLower(n.Table)] }) {
		m.cut()
	}
	for _, name := range names {
		m.concerned[strings.ToLower(name.Table)] = true
	}
	m.followed = append(m.followed, t)
}

// cut ends the statements so far. Later writes begin afresh, after them.
func (m *merger) cut() {
	*m = *newMerger(m.statements(), 0)
}
