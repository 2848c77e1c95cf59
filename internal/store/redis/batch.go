package redis

import (
	"strconv"
	"sync"

	"github.com/quotagate/quotagate/internal/meter"
)

// homeKind is the kind of hash that a counter lives in.
type homeKind uint8

const (
	ledgerHome homeKind = iota
	sharedHome
	heldHome
	rowsHome
)

// homeWidth is the number of entries that a home takes in the admit script's program.
const homeWidth = 6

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

type home struct {
	homeKey
	fields []field
	cost   int64
	// base is the number of slots in the homes before it.
	base int
}

// field is the name of a slot, in two parts.
type field struct{ prefix, subject string }

type slotRef struct{ home, field int }

type ruleKey struct {
	rule   *meter.Rule
	shadow bool
}

// batchWriter writes the program of lua/admit.lua. Claims that share a hash or a counter share its read and write.
type batchWriter struct {
	month     meter.Month
	homes     []home
	homeIndex map[homeKey]int
	ruleIndex map[ruleKey]int
	// refs has, for each claim in turn, its ledger's home, its cap's two slots if it has one, and its counters' slots.
	refs    []slotRef
	keys    keyList
	scratch []byte

	head, rules, homeList, fields, claims, inner, manifest list
}

var batchWriters = sync.Pool{New: func() any {
	return &batchWriter{homeIndex: map[homeKey]int{}, ruleIndex: map[ruleKey]int{}}
}}

func (s *Store) admitCommand(c *call) *command {
	b := batchWriters.Get().(*batchWriter)
	defer batchWriters.Put(b)
	b.month, b.homes, b.refs = c.period.Month, b.homes[:0], b.refs[:0]
	clear(b.homeIndex)
	clear(b.ruleIndex)
	b.keys = append(b.keys[:0], s.keys.calls(c.group), s.keys.leases(c.group))

	month := s.month(c.period.Month)
	b.head.int64(s.givenMillis())
	b.head.int64(c.period.Start.UnixMilli())
	b.head.int64(c.period.End.UnixMilli())
	b.head.int64(s.opt.Lease.Milliseconds())
	b.head.int64(month.keptMillis(s.Now()))

	for i := range c.tickets {
		b.place(c.tickets[i].claim, month.name)
	}
	b.writeHomes(s.keys, month)
	refs := b.refs
	writeManifestHead(&b.manifest, c)
	for i := range c.tickets {
		refs = b.writeClaim(s.keys, c.tickets[i].claim, refs)
		writeManifestClaim(&b.manifest, c.tickets[i].claim)
	}
	return admitScript.command(c.group, b.keys, c.id,
		program(&b.head, &b.rules, &b.homeList, &b.fields, &b.claims), program(&b.manifest))
}

func (b *batchWriter) home(key homeKey) int {
	h, ok := b.homeIndex[key]
	if !ok {
		h = len(b.homes)
		b.homeIndex[key] = h
		if h == cap(b.homes) {
			b.homes = append(b.homes, home{})
		}
		b.homes = b.homes[:h+1]
		b.homes[h] = home{homeKey: key, fields: b.homes[h].fields[:0]}
	}
	return h
}

func (b *batchWriter) slot(h int, f field) slotRef {
	fields := b.homes[h].fields
	for i := range fields {
		if fields[i].subject == f.subject && fields[i].prefix == f.prefix {
			return slotRef{h, i}
		}
	}
	b.homes[h].fields = append(fields, f)
	return slotRef{h, len(fields)}
}

// place finds the homes and slots of a claim. A claim without a ledger has only shared counters.
func (b *batchWriter) place(claim *meter.Claim, month string) {
	own := -1
	if claim.Ledger != "" {
		own = b.home(homeKey{ledgerHome, claim.Ledger})
		if !claim.Peek {
			b.homes[own].cost += claim.Cost
		}
	}
	b.refs = append(b.refs, slotRef{home: own})
	if claim.Cap != nil {
		b.refs = append(b.refs,
			b.slot(b.home(homeKey{heldHome, claim.Ledger}), field{capField(month), claim.Credential}),
			b.slot(b.home(homeKey{rowsHome, claim.Ledger}), field{credentialField, claim.Credential}))
	}
	for _, counter := range claim.Counters {
		h := own
		if key := homeOf(claim, counter); key.kind != ledgerHome {
			h = b.home(key)
		}
		b.refs = append(b.refs, b.slot(h, field{counter.Rule.ID, counter.Subject}))
	}
}

func (b *batchWriter) writeHomes(keys *layout, month *monthKeys) {
	for i := range b.homes {
		h := &b.homes[i]
		h.base = b.fields.n
		for _, f := range h.fields {
			b.scratch = append(append(b.scratch[:0], f.prefix...), f.subject...)
			b.fields.text(b.scratch)
		}
		b.homeList.int(b.keys.add(keys.home(h.homeKey, month.name)))
		b.homeList.int(b.fields.n)
		if h.kind != ledgerHome {
			for range homeWidth - 2 {
				b.homeList.int(0)
			}
			continue
		}
		b.keys = append(b.keys, month.used[meter.PartitionOf(h.name)])
		b.homeList.int(len(b.keys))
		b.homeList.string(h.name)
		b.scratch = strconv.AppendInt(b.scratch[:0], h.cost, 10)
		b.homeList.text(b.scratch)
		b.homeList.int64(h.cost)
	}
}

func (b *batchWriter) slotIndex(ref slotRef) int { return b.homes[ref.home].base + ref.field + 1 }

// writeClaim writes a claim from the first of refs, and returns the rest.
func (b *batchWriter) writeClaim(keys *layout, claim *meter.Claim, refs []slotRef) []slotRef {
	b.claims.int(max(0, refs[0].home*homeWidth+1))
	b.claims.int64(claim.Cost)
	if claim.Budget == nil {
		b.claims.signed(meter.Unlimited)
	} else {
		b.claims.signed(claim.Budget.Ceiling(b.month))
	}
	refs = refs[1:]

	if claim.Peek || claim.Shadow || claim.Cap != nil || claim.Idempotency != nil {
		refs = b.writeExtras(keys, claim, refs)
	} else {
		b.claims.bool(false)
	}
	b.claims.int(len(claim.Counters))
	for i, counter := range claim.Counters {
		b.claims.int(b.slotIndex(refs[i]))
		b.claims.int(b.rule(counter, claim.Shadow))
	}
	return refs[len(claim.Counters):]
}

func (b *batchWriter) writeExtras(keys *layout, claim *meter.Claim, refs []slotRef) []slotRef {
	b.inner.bool(claim.Peek)
	b.inner.bool(claim.Shadow)
	if claim.Cap != nil {
		b.inner.int64(*claim.Cap)
		b.inner.int(b.slotIndex(refs[0]))
		b.inner.int(b.slotIndex(refs[1]))
		refs = refs[2:]
	} else {
		b.inner.signed(meter.Unlimited)
		b.inner.int(0)
		b.inner.int(0)
	}
	if claim.Idempotency != nil {
		b.inner.int(b.keys.add(keys.answer(claim.Ledger, claim.Idempotency.Key)))
		b.inner.text(claim.Idempotency.Fingerprint[:])
	} else {
		b.inner.int(0)
	}
	b.claims.nest(&b.inner)
	return refs
}

func (b *batchWriter) rule(counter meter.Counter, shadow bool) int {
	rule := counter.Rule
	index, ok := b.ruleIndex[ruleKey{rule, shadow}]
	if !ok {
		b.inner.int(int(rule.Algorithm))
		b.inner.int64(rule.Count)
		b.inner.int64(rule.Window.Milliseconds())
		b.inner.bool(shadow || rule.Shadow)
		b.inner.bool(spentByReplay(counter))
		b.rules.nest(&b.inner)
		index = b.rules.n
		b.ruleIndex[ruleKey{rule, shadow}] = index
	}
	return index
}
