package writeback

// A CallOption changes how calls are made. It is a [Durability] or a [Reads]; the interface is sealed.
type CallOption interface{ applyTo(*Client) }

// With returns the same client with other options, for the sessions that are run through it and
// the tables, queries and statements that are declared on it. It costs next to nothing, and closing either
// closes both.
//
//	err := client.With(writeback.Durability{Replicas: 1}).Transact(ctx, pay)
func (c *Client) With(options ...CallOption) *Client {
	with := *c
	for _, option := range options {
		if option != nil {
			option.applyTo(&with)
		}
	}
	return &with
}

// With returns the same table with other options for its own calls. In a session, the session's count.
func (t *Table[K, R]) With(options ...CallOption) *Table[K, R] {
	with := *t
	with.client = t.client.With(options...)
	with.rows.scope = single{with.client}
	return &with
}

// With returns the same query with other options for its own calls.
func (q *Query[Q, V]) With(options ...CallOption) *Query[Q, V] {
	with := *q
	with.inquiry = &inquiry{client: q.client.With(options...), wanted: q.wanted}
	return &with
}
