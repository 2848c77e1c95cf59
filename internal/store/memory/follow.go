package memory

import (
	"math"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// maxFollowedPerShard bounds the ledgers that Follow remembers, to 262,144 in all.
	maxFollowedPerShard = 1024
	// evictionTries is how many ledgers Follow looks at for one that it may forget.
	evictionTries = 8
)

// Owed is the units that were admitted here, and that the other store has not been given yet.
type Owed struct{ Ledger, Credential int64 }

// Owed returns what a claim's ledger and credential owe in a month.
func (e *Engine) Owed(month meter.Month, claim *meter.Claim) (owed Owed) {
	s := e.lock(claim.Ledger)
	defer s.Unlock()
	b := s.ledgers[claim.Ledger].find(month)
	if b == nil || b.owed() == 0 {
		return owed
	}
	owed.Ledger = b.owed()
	if c := b.credentials[claim.Credential]; c != nil {
		owed.Credential = c.owed()
	}
	return owed
}

// Follow learns from another store's verdict, so that Admit can go on where that store stops. Owed is what was owed
// when the store was asked; Follow adds it to the verdict's figures. It wraps the ticket, to learn how that ends.
func (e *Engine) Follow(claim *meter.Claim, v *meter.Verdict, owed Owed) {
	f := follower{Ticket: v.Ticket, engine: e, claim: claim, month: v.Period.Month, capUsed: v.CapUsed, owed: owed.Ledger}
	f.slots = e.learn(claim, v, owed)
	v.Used += owed.Ledger
	if claim.Cap != nil {
		v.CapUsed += owed.Credential
	}
	if v.Ticket != nil {
		ticket := f
		v.Ticket = &ticket
	}
}

func (e *Engine) learn(claim *meter.Claim, v *meter.Verdict, owed Owed) (slots bool) {
	s := e.lock(claim.Ledger)
	defer s.Unlock()
	defer e.unlockShared(e.lockShared(claim))
	now := v.Now.UnixMilli()
	if len(s.ledgers) >= maxFollowedPerShard && s.ledgers[claim.Ledger] == nil {
		s.evict(now)
	}
	l := s.ledger(claim.Ledger)
	b := l.book(v.Period.Month)
	// A refusal may come from a cache, with older figures.
	stale := v.Outcome == meter.Limited
	b.learn(v.Used, owed.Ledger, now, stale)
	b.fromZero = false
	if claim.Cap != nil {
		b.credential(claim.Credential).learn(v.CapUsed, owed.Credential, now, stale)
	}
	for i, c := range claim.Counters {
		switch {
		case c.Rule.Algorithm != meter.Concurrency:
			e.table(l, c).ensure(keyOf(c)).Learn(&c.Rule.Limit, v.Readings[i], now)
		case v.Ticket != nil:
			l.counters.ensure(keyOf(c)).Spend(&c.Rule.Limit, now)
			slots = true
		}
	}
	return slots
}

// evict forgets some ledger that owes nothing and has no request in flight.
func (s *shard) evict(now int64) {
	tries := evictionTries
	for name, l := range s.ledgers {
		l.sweep(now, math.MaxInt64)
		busy := len(l.books) > 0
		for _, c := range l.counters {
			busy = busy || c.HoldsSlots()
		}
		if !busy {
			delete(s.ledgers, name)
			return
		}
		if tries--; tries == 0 {
			return
		}
	}
}

// learn takes the other store's figure. Verdicts arrive in any order, so one that is not newer can only raise it.
func (t *tally) learn(used, owedThen, now int64, stale bool) {
	used += max(0, owedThen-t.owed()) // handed over since, perhaps after the store answered
	if t.known && (stale || now <= t.usedAt) {
		used = max(used, t.saved)
	}
	t.saved, t.known, t.usedAt = used, true, max(t.usedAt, now)
}

// follower is another store's ticket.
type follower struct {
	meter.Ticket
	engine        *Engine
	claim         *meter.Claim
	month         meter.Month
	capUsed, owed int64
	slots, ended  bool
}

// Settle implements meter.Ticket.
func (f *follower) Settle(s meter.Settlement, wait time.Duration) (int64, error) {
	used, err := f.Ticket.Settle(s, wait)
	var correction int64
	if s.Charge != meter.Hold && !f.ended {
		f.ended, correction = true, -f.claim.Cost
		if s.Charge == meter.Confirm {
			correction += s.Cost
		}
	}
	freeSlots := s.Finish && f.slots
	if correction == 0 && !freeSlots {
		return used + f.owed, err
	}

	shard := f.engine.lock(f.claim.Ledger)
	defer shard.Unlock()
	l := shard.ledgers[f.claim.Ledger]
	if freeSlots {
		f.slots = false
		l.freeSlots(f.claim)
	}
	if b := l.find(f.month); b != nil && correction != 0 {
		if err == nil {
			b.saved, f.owed = used, b.owed()
		} else {
			b.saved = max(0, b.saved+correction)
		}
		// A later verdict may have the correction in it already. In doubt, the higher figure stays.
		if c := b.credentials[f.claim.Credential]; c != nil && (correction > 0 || c.saved == f.capUsed) {
			c.saved = max(0, c.saved+correction)
		}
	}
	return used + f.owed, err
}
