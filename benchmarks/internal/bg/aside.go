package bg

import (
	"context"
	"encoding/binary"
	"strconv"

	"github.com/cadsdb/cads/benchmarks/internal/harness"
)

// asideAccess is the cache-aside baseline. Each read action is one cached value, which the writes
// that change it delete.
type asideAccess struct {
	store access
	aside *harness.Aside
}

func profileKey(id userID) string { return "p" + strconv.Itoa(int(id)) }

func listKey(id userID, s status) string { return "if"[s:s+1] + strconv.Itoa(int(id)) }

func (a asideAccess) warm(ctx context.Context, ids []userID) error { return readUsers(ctx, a, ids) }

func (a asideAccess) profile(ctx context.Context, id userID) (p profile, err error) {
	key := profileKey(id)
	cached, err := a.aside.Get(ctx, key)
	if err != nil {
		return p, err
	} else if cached != "" {
		p.unmarshal(cached)
		return p, nil
	}
	if p, err = a.store.profile(ctx, id); err != nil {
		return p, err
	}
	return p, a.aside.Set(ctx, key, p.marshal(make([]byte, 0, marshalledSize)))
}

func (a asideAccess) list(ctx context.Context, id userID, s status) ([]profile, error) {
	key := listKey(id, s)
	cached, err := a.aside.Get(ctx, key)
	if err != nil {
		return nil, err
	} else if cached != "" {
		profiles, rest := make([]profile, cached[0]), cached[1:]
		for i := range profiles {
			rest = profiles[i].unmarshal(rest)
		}
		return profiles, nil
	}
	profiles, err := a.store.list(ctx, id, s)
	if err != nil {
		return nil, err
	}
	value := append(make([]byte, 0, 1+len(profiles)*marshalledSize), byte(len(profiles)))
	for i := range profiles {
		value = profiles[i].marshal(value)
	}
	return profiles, a.aside.Set(ctx, key, value)
}

func (a asideAccess) write(ctx context.Context, w write) error {
	if err := a.store.write(ctx, w); err != nil {
		return err
	}
	var more []string
	if w.deltas()[pending] != 0 {
		more = append(more, listKey(w.invitee, pending))
	}
	if w.deltas()[confirmed] != 0 {
		more = append(more, listKey(w.invitee, confirmed), listKey(w.inviter, confirmed), profileKey(w.inviter))
	}
	return a.aside.Drop(ctx, profileKey(w.invitee), more...)
}

const marshalledSize = 3*4 + len(detailNames)*(2+detailLength)

func (p *profile) marshal(b []byte) []byte {
	for _, n := range [...]int32{p.ID, p.FriendCount, p.PendingCount} {
		b = binary.BigEndian.AppendUint32(b, uint32(n))
	}
	for _, detail := range p.details() {
		b = harness.AppendText(b, *detail)
	}
	return b
}

func (p *profile) unmarshal(s string) (rest string) {
	for _, n := range [...]*int32{&p.ID, &p.FriendCount, &p.PendingCount} {
		*n, s = int32(binary.BigEndian.Uint32([]byte(s[:4]))), s[4:]
	}
	for _, detail := range p.details() {
		*detail, s = harness.CutText(s)
	}
	return s
}
