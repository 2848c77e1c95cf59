package memory

import (
	"bytes"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// ticket needs no lease: it cannot outlive the engine, since both live in one process.
type ticket struct {
	engine      *Engine
	claim       *meter.Claim
	book        *book
	credential  *credential
	period      *meter.Period
	admittedAt  int64
	used        int64
	sharedSpent uint64
	// reserved and running say which of the two parts have not ended.
	reserved, running bool
}

// open reserves the cost and takes the idempotency key.
func (t *ticket) open() {
	b := t.book
	t.reserved = true
	t.reserve(1)
	t.used = b.used()
	if t.claim.Cost > 0 && !b.listed && t.engine.archive != nil {
		b.listed, b.changed().Reserved = true, true
	}
	if key := t.claim.Idempotency; key != nil {
		if b.ledger.answers == nil {
			b.ledger.answers = map[[16]byte]*Answer{}
		}
		b.ledger.answers[key.Key] = &Answer{Idempotency: *key}
		t.running = true
	}
	if t.running {
		b.pins++
	}
}

// reserve makes the reservation for a sign of 1, and takes it back for -1.
func (t *ticket) reserve(sign int) {
	units := int64(sign) * t.claim.Cost
	t.book.reserved += units
	if t.claim.Cap != nil {
		t.credential.reserved += units
	}
	t.book.pins += sign
	t.credential.pins += sign
}

// Settle implements meter.Ticket. It takes effect at once and never fails.
func (t *ticket) Settle(s meter.Settlement, _ time.Duration) (int64, error) {
	finish := s.Finish && t.running
	if finish {
		s.Answer = bytes.Clone(s.Answer)
	}
	shard := t.book.ledger.shard
	shard.Lock()
	defer shard.Unlock()

	if finish {
		t.finish(s.Answer)
	}
	if s.Charge == meter.Hold || !t.reserved {
		return t.book.used(), nil
	}
	t.reserved = false
	t.reserve(-1)
	if s.GiveBack && t.sharedSpent != 0 {
		t.giveBack()
	}
	if s.Charge == meter.Confirm {
		day := t.period.Day(time.UnixMilli(t.admittedAt))
		t.book.add(t.credential, meter.Row{Day: day, Credential: t.claim.Credential, Operation: t.claim.Operation, Requests: 1, Units: s.Cost})
		t.book.change.Budget = t.claim.Budget
		if s.Cost == t.claim.Cost {
			return t.used, nil
		}
	}
	return t.book.used(), nil
}

func (t *ticket) giveBack() {
	e := t.engine
	defer e.unlockShared(e.lockShared(t.claim))
	now, spent := e.now().UnixMilli(), t.sharedSpent
	for _, c := range t.claim.Counters {
		if !c.Shared() {
			continue
		}
		if spent&1 != 0 {
			(*e.table(t.book.ledger, c))[keyOf(c)].GiveBack(&c.Rule.Limit, t.admittedAt, now)
		}
		spent >>= 1
	}
}

func (t *ticket) finish(body []byte) {
	l := t.book.ledger
	t.running = false
	t.book.pins--
	l.freeSlots(t.claim)
	key := t.claim.Idempotency
	if key == nil {
		return
	}
	if body == nil {
		delete(l.answers, key.Key)
		return
	}
	answer := l.answers[key.Key]
	answer.Body, answer.ExpiresAt = body, t.engine.now().Add(meter.AnswerRetention).UnixMilli()
	change := t.book.changed()
	change.Answers = append(change.Answers, answer)
	t.engine.answerBytes.Add(int64(len(body)))
}

func (l *ledger) freeSlots(claim *meter.Claim) {
	for _, c := range claim.Counters {
		if c.Rule.Algorithm == meter.Concurrency {
			l.counters[keyOf(c)].Free()
		}
	}
}
