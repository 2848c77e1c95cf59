package redis

import (
	"sync"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/store/counter"
)

// homeKind is the kind of hash that a counter lives in.
type homeKind uint8

const (
	ledgerHome homeKind = iota
	sharedHome
	heldHome
	rowsHome
)

type homeKey struct {
	kind homeKind
	name string
}

func homeOf(claim *meter.Claim, c meter.Counter) homeKey {
	switch {
	case c.Shared():
		return homeKey{sharedHome, c.Subject}
	case c.Rule.Algorithm == meter.Concurrency:
		return homeKey{heldHome, claim.Ledger}
	}
	return homeKey{ledgerHome, claim.Ledger}
}

func (l *layout) home(h homeKey, month string) string {
	p := meter.PartitionOf(h.name)
	switch h.kind {
	case sharedHome:
		return l.shared(p, h.name)
	case heldHome:
		return l.held(p, h.name)
	case rowsHome:
		return l.rows(p, month, h.name)
	}
	return l.counters(p, h.name)
}

// home is a hash that a batch reads. For a ledger it also has the batch's cost, and the lowest of its ceilings.
type home struct {
	homeKey
	slots         []slot
	cost, ceiling int64
	// base is the number of slots in the homes before it.
	base int
	// used follows the ledger's units through the reply's claims.
	used int64
}

// slot is a field of a home. Its name has two parts.
type slot struct {
	prefix, subject string
	// rule is nil for the units under a cap.
	rule     *meter.Rule
	requests int
	// state and units follow the field through the reply's claims.
	state counter.State
	units int64
}

type slotRef struct{ home, slot int }

// places is where a claim's parts are in its batch. A claim without a ledger has only shared counters, and home -1.
type places struct {
	home                      int
	capReserved, capConfirmed slotRef
	// first is the index of its first counter in the batch's refs.
	first int
}

// batch lays a call's claims out over Redis's hashes. Claims that share a hash or a counter share its read and write.
type batch struct {
	homes     []home
	homeIndex map[homeKey]int
	places    []places
	refs      []slotRef
	// inTurns says that sums cannot decide the batch, even if they all fit.
	inTurns bool
}

var batches = sync.Pool{New: func() any { return &batch{homeIndex: map[homeKey]int{}} }}

func newBatch(c *call, month string) *batch {
	b := batches.Get().(*batch)
	b.homes, b.places, b.refs, b.inTurns = b.homes[:0], b.places[:0], b.refs[:0], false
	clear(b.homeIndex)
	for i := range c.tickets {
		b.place(c.tickets[i].claim, c.period.Month, month)
	}
	return b
}

func (b *batch) place(claim *meter.Claim, month meter.Month, monthName string) {
	p := places{home: -1, first: len(b.refs)}
	b.inTurns = b.inTurns || claim.Peek || claim.Cap != nil || claim.Idempotency != nil
	if claim.Ledger != "" {
		p.home = b.home(homeKey{ledgerHome, claim.Ledger})
		h := &b.homes[p.home]
		if ceiling := ceilingOf(claim, month); h.ceiling == meter.Unlimited || ceiling != meter.Unlimited && ceiling < h.ceiling {
			h.ceiling = ceiling
		}
		if !claim.Peek {
			h.cost += claim.Cost
		}
	}
	if claim.Cap != nil {
		p.capReserved = b.want(b.home(homeKey{heldHome, claim.Ledger}), capField(monthName), claim.Credential, nil)
		p.capConfirmed = b.want(b.home(homeKey{rowsHome, claim.Ledger}), credentialField, claim.Credential, nil)
	}
	for _, c := range claim.Counters {
		h := p.home
		if key := homeOf(claim, c); key.kind != ledgerHome {
			h = b.home(key)
		}
		b.refs = append(b.refs, b.want(h, c.Rule.ID, c.Subject, c.Rule))
	}
	b.places = append(b.places, p)
}

func ceilingOf(claim *meter.Claim, month meter.Month) int64 {
	if claim.Budget == nil {
		return meter.Unlimited
	}
	return claim.Budget.Ceiling(month)
}

func (b *batch) home(key homeKey) int {
	h, ok := b.homeIndex[key]
	if !ok {
		h = len(b.homes)
		b.homeIndex[key] = h
		if h == cap(b.homes) {
			b.homes = append(b.homes, home{})
		}
		b.homes = b.homes[:h+1]
		b.homes[h] = home{homeKey: key, slots: b.homes[h].slots[:0], ceiling: meter.Unlimited}
	}
	return h
}

// want notes one more request for a slot.
func (b *batch) want(h int, prefix, subject string, rule *meter.Rule) slotRef {
	slots := b.homes[h].slots
	for i := range slots {
		if s := &slots[i]; s.subject == subject && s.prefix == prefix {
			s.requests++
			b.inTurns = b.inTurns || s.rule != rule && s.rule.Count != rule.Count
			return slotRef{h, i}
		}
	}
	b.homes[h].slots = append(slots, slot{prefix: prefix, subject: subject, rule: rule, requests: 1})
	return slotRef{h, len(slots)}
}

func (b *batch) slot(ref slotRef) *slot { return &b.homes[ref.home].slots[ref.slot] }
