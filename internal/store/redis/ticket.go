package redis

import (
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// ticket is one claim of a call.
type ticket struct {
	call      *call
	index     int
	partition int
	claim     *meter.Claim
	waiter    *waiter

	// holds is the parts that the request has not ended yet.
	holds byte
	// spent has a bit for each counter that the admission was counted on.
	spent uint64
	used  int64
}

// ending is a settlement on its way to Redis.
type ending struct {
	meter.Settlement
	ticket *ticket
	parts  byte
	// undo returns the request to every counter, not only to the shared ones.
	undo bool
	// unsure says that an earlier try got no reply, and may have taken effect.
	unsure bool
	// done is set while a request waits.
	done chan<- ended
}

// endsReservation is false for the step of a claim that has only shared counters.
func (e *ending) endsReservation() bool {
	return e.parts&holdsUnits != 0 && e.ticket.claim.Ledger != ""
}

type ended struct {
	used int64
	err  error
}

// Settle implements meter.Ticket.
func (t *ticket) Settle(s meter.Settlement, wait time.Duration) (int64, error) {
	e := ending{Settlement: s, ticket: t}
	if s.Charge != meter.Hold {
		e.parts |= t.holds & holdsUnits
	}
	if s.Finish {
		e.parts |= t.holds & holdsSlots
	}
	if e.parts == holdsUnits && s.Charge == meter.Confirm && s.Cost == t.claim.Cost && !s.GiveBack {
		t.holds &^= holdsUnits
		t.call.shard.settler.add(e)
		return t.used, nil
	}
	err := t.end(e, wait)
	return t.used, err
}

// undo takes the admission back whole.
func (t *ticket) undo(wait time.Duration) error {
	return t.end(ending{Settlement: meter.Settlement{Charge: meter.Release}, ticket: t, parts: t.holds, undo: true}, wait)
}

func (t *ticket) end(e ending, wait time.Duration) error {
	if e.parts == 0 {
		return nil
	}
	t.holds &^= e.parts
	done := make(chan ended, 1)
	e.done = done
	settler := &t.call.shard.settler
	settler.add(e)
	settler.wake()
	if err := t.call.shard.store.shardOf(t.call.group).breaker.err(); err != nil {
		return err
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case result := <-done:
		if result.err == nil {
			t.used = result.used
		}
		return result.err
	case <-timer.C:
		return errTimeout
	}
}
