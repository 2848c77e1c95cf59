package redis

import (
	"slices"
	"strconv"
	"sync"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// ruleWidth is the number of entries that a rule takes in the admit script's program.
	ruleWidth = 6
	// recentRules is how far back the writer looks for an equal rule before it writes another.
	recentRules = 16
)

// scriptRule is all that the script needs to know to spend requests on a slot.
type scriptRule struct {
	count, windowMillis int64
	requests            int
	algorithm           meter.Algorithm
	shadow, own         bool
}

// batchWriter writes the arguments of lua/admit.lua.
type batchWriter struct {
	*batch
	written []scriptRule
	keys    keyList
	scratch []byte

	head, rules, homeList, fields, demands, claims, extras, manifest list
}

var batchWriters = sync.Pool{New: func() any { return new(batchWriter) }}

func (s *Store) admitCommand(c *call) *command {
	month := s.month(c.period.Month)
	c.batch = newBatch(c, month.name)
	w := batchWriters.Get().(*batchWriter)
	defer batchWriters.Put(w)
	w.batch, w.written = c.batch, w.written[:0]
	w.keys = append(w.keys[:0], s.keys.calls(c.group), s.keys.leases(c.group))

	w.writeHomes(s.keys, month)
	writeManifestHead(&w.manifest, c)
	w.scratch = w.scratch[:0]
	for i := range c.tickets {
		claim := c.tickets[i].claim
		w.writeClaim(s.keys, claim, &w.places[i], c.period.Month)
		writeManifestClaim(&w.manifest, claim)
		w.scratch = append(w.scratch, '0'+wouldHold(claim))
	}
	w.head.int64(s.givenMillis())
	w.head.int64(c.period.Start.UnixMilli())
	w.head.int64(c.period.End.UnixMilli())
	w.head.int64(s.opt.Lease.Milliseconds())
	w.head.int64(month.keptMillis(s.Now()))
	w.head.text(w.scratch)
	w.head.bool(!w.inTurns)
	return admitScript.command(c.group, w.keys, c.id,
		program(&w.head, &w.rules, &w.homeList, &w.fields, &w.demands), program(nil, &w.claims), program(nil, &w.manifest))
}

// wouldHold returns the flag of a claim that is admitted.
func wouldHold(claim *meter.Claim) byte {
	if claim.Idempotency != nil || slices.ContainsFunc(claim.Counters, takesSlot) {
		return holdsUnits | holdsSlots
	}
	return holdsUnits
}

func takesSlot(c meter.Counter) bool { return c.Rule.Algorithm == meter.Concurrency }

func (w *batchWriter) writeHomes(keys *layout, month *monthKeys) {
	for i := range w.homes {
		h := &w.homes[i]
		h.base = w.fields.n
		for j := range h.slots {
			s := &h.slots[j]
			w.scratch = append(append(w.scratch[:0], s.prefix...), s.subject...)
			w.fields.text(w.scratch)
			if !w.inTurns {
				w.demands.int(w.rule(s.rule, s.requests, false))
			}
		}
		w.homeList.int(w.keys.add(keys.home(h.homeKey, month.name)))
		w.homeList.int(w.fields.n)
		if h.kind == ledgerHome {
			w.keys = append(w.keys, month.used[meter.PartitionOf(h.name)])
			w.homeList.string(h.name)
		} else {
			w.homeList.bool(false)
		}
		w.scratch = strconv.AppendInt(w.scratch[:0], h.cost, 10)
		w.homeList.text(w.scratch)
		w.homeList.int64(h.cost)
		w.homeList.signed(h.ceiling)
	}
}

func (w *batchWriter) slotIndex(ref slotRef) int { return w.homes[ref.home].base + ref.slot + 1 }

func (w *batchWriter) writeClaim(keys *layout, claim *meter.Claim, p *places, month meter.Month) {
	w.claims.int(p.home + 1)
	w.claims.int64(claim.Cost)
	w.claims.signed(ceilingOf(claim, month))
	if claim.Peek || claim.Shadow || claim.Cap != nil || claim.Idempotency != nil {
		w.writeExtras(keys, claim, p)
	} else {
		w.claims.bool(false)
	}
	w.claims.int(len(claim.Counters))
	for i, c := range claim.Counters {
		w.claims.int(w.slotIndex(w.refs[p.first+i]))
		w.claims.int(w.rule(c.Rule, 1, claim.Shadow || c.Rule.Shadow))
	}
}

func (w *batchWriter) writeExtras(keys *layout, claim *meter.Claim, p *places) {
	w.extras.bool(claim.Peek)
	w.extras.bool(claim.Shadow)
	if claim.Cap != nil {
		w.extras.int64(*claim.Cap)
		w.extras.int(w.slotIndex(p.capReserved))
		w.extras.int(w.slotIndex(p.capConfirmed))
	} else {
		w.extras.signed(meter.Unlimited)
		w.extras.int(0)
		w.extras.int(0)
	}
	if claim.Idempotency != nil {
		w.extras.int(w.keys.add(keys.answer(claim.Ledger, claim.Idempotency.Key)))
		w.extras.text(claim.Idempotency.Fingerprint[:])
	} else {
		w.extras.int(0)
	}
	w.claims.nest(&w.extras)
}

// rule returns the index of a rule's first entry.
func (w *batchWriter) rule(rule *meter.Rule, requests int, shadow bool) int {
	r := scriptRule{rule.Count, rule.Window.Milliseconds(), requests, rule.Algorithm, shadow, spentByReplay(rule)}
	for i := len(w.written) - 1; i >= max(0, len(w.written)-recentRules); i-- {
		if w.written[i] == r {
			return i*ruleWidth + 1
		}
	}
	w.written = append(w.written, r)
	w.rules.int(int(r.algorithm))
	w.rules.int64(r.count)
	w.rules.int64(r.windowMillis)
	w.rules.int(r.requests)
	w.rules.bool(r.shadow)
	w.rules.bool(r.own)
	return w.rules.n - ruleWidth + 1
}
