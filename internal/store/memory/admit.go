package memory

import (
	"slices"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// Admit decides a claim as meter.Meter describes. Once a subject has its counters, it allocates only the ticket.
func (e *Engine) Admit(claim *meter.Claim, v *meter.Verdict) error {
	s := e.lock(claim.Ledger)
	defer s.Unlock()
	defer e.unlockShared(e.lockShared(claim))

	// The clock is read under the locks, so that counters see time in order.
	now := e.now().UnixMilli()
	*v = meter.Verdict{Now: time.UnixMilli(now), Readings: v.Readings[:0]}
	v.Period = e.calendar.Load().At(v.Now)

	l := s.ledger(claim.Ledger)
	b := l.book(v.Period.Month)
	c := b.credential(claim.Credential)
	b.usedAt, c.usedAt = now, now
	if err := e.load(b, c); err != nil {
		return err
	}
	if (!b.known && claim.Budget.Units != meter.Unlimited) || (!c.known && claim.Cap != nil) {
		return ErrUnknownBalance
	}
	if err := e.recall(l, claim.Idempotency, v, now); err != nil {
		return err
	}

	limited := e.readCounters(l, claim, v, now)
	v.Short = v.Outcome == meter.Admitted && short(claim, b, c)
	switch {
	case v.Outcome == meter.Running || v.Outcome == meter.Conflict:
	case v.Short && !claim.Shadow:
		v.Outcome = meter.OutOfUnits
	case limited:
		v.Outcome, v.Answer = meter.Limited, nil
	case claim.Peek:
	case v.Outcome == meter.Replayed:
		e.spendCounters(l, claim, v, now)
	default:
		t := &ticket{engine: e, claim: claim, book: b, credential: c, period: v.Period, admittedAt: now}
		t.sharedSpent, t.running = e.spendCounters(l, claim, v, now)
		t.open()
		v.Ticket = t
	}
	v.Used = b.used()
	if claim.Cap != nil {
		v.CapUsed = c.used()
	}
	return nil
}

// recall sets the outcome that an earlier use of the idempotency key leads to, if there is one.
func (e *Engine) recall(l *ledger, key *meter.Idempotency, v *meter.Verdict, now int64) (err error) {
	if key == nil {
		return nil
	}
	answer := l.answers[key.Key]
	if answer == nil && e.archive != nil {
		if answer, err = e.archive.Answer(l.name, key.Key); err != nil {
			return err
		}
	}
	switch {
	case answer == nil || (answer.Body != nil && now >= answer.ExpiresAt):
	case answer.Fingerprint != key.Fingerprint:
		v.Outcome = meter.Conflict
	case answer.Body == nil:
		v.Outcome = meter.Running
	default:
		v.Outcome, v.Answer = meter.Replayed, answer.Body
	}
	return nil
}

func short(claim *meter.Claim, b *book, c *credential) bool {
	if claim.Cost == 0 {
		return false
	}
	if ceiling := claim.Budget.Ceiling(b.month); ceiling != meter.Unlimited && b.used()+claim.Cost > ceiling {
		return true
	}
	return claim.Cap != nil && c.used()+claim.Cost > *claim.Cap
}

func skipped(c meter.Counter, v *meter.Verdict) bool {
	return v.Outcome == meter.Replayed && (c.Shared() || c.Rule.Algorithm == meter.Concurrency)
}

// readCounters fills the readings, and reports whether a counter refuses.
func (e *Engine) readCounters(l *ledger, claim *meter.Claim, v *meter.Verdict, now int64) (limited bool) {
	found := l.shard.found[:0]
	v.Readings = slices.Grow(v.Readings, len(claim.Counters))
	for _, c := range claim.Counters {
		state := (*e.table(l, c))[keyOf(c)]
		reading := state.Read(&c.Rule.Limit, now, !skipped(c, v))
		limited = limited || (reading.Full && !c.Rule.Shadow && !claim.Shadow)
		found, v.Readings = append(found, state), append(v.Readings, reading)
	}
	l.shard.found = found
	return limited
}

// spendCounters follows readCounters. It returns a bit for each shared counter, in their order, that says
// whether it was spent, and whether a slot was taken.
func (e *Engine) spendCounters(l *ledger, claim *meter.Claim, v *meter.Verdict, now int64) (shared uint64, slots bool) {
	bit := uint64(1)
	for i, c := range claim.Counters {
		slot, full := c.Rule.Algorithm == meter.Concurrency, v.Readings[i].Full
		if !skipped(c, v) && (slot || !full) {
			state := l.shard.found[i]
			if state == nil {
				state = e.table(l, c).ensure(keyOf(c))
			}
			state.Spend(&c.Rule.Limit, now)
			v.Readings[i] = state.Read(&c.Rule.Limit, now, false)
			v.Readings[i].Full = full
			slots = slots || slot
			if c.Shared() {
				shared |= bit
			}
		}
		if c.Shared() {
			bit <<= 1
		}
	}
	return shared, slots
}
