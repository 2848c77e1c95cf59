package redis

import (
	"errors"
	"slices"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

func hasShared(claim *meter.Claim) bool {
	return slices.ContainsFunc(claim.Counters, meter.Counter.Shared)
}

// step is the part of a claim that lives in one slot.
type step struct {
	partition int
	claim     meter.Claim
	// places has the index of each of its counters in the whole claim.
	places  []int
	verdict meter.Verdict
}

// splitClaim returns the ledger's step first, so that a caller past their own limits never holds a shared slot.
func splitClaim(claim *meter.Claim) []*step {
	steps := []*step{{partition: meter.PartitionOf(claim.Ledger), claim: *claim}}
	steps[0].claim.Counters = nil
	for i, counter := range claim.Counters {
		st := steps[0]
		if counter.Shared() {
			p := meter.PartitionOf(counter.Subject)
			at := slices.IndexFunc(steps[1:], func(st *step) bool { return st.partition == p })
			if at < 0 {
				at = len(steps) - 1
				steps = append(steps, &step{partition: p, claim: meter.Claim{Shadow: claim.Shadow, Peek: claim.Peek}})
			}
			st = steps[1+at]
		}
		st.claim.Counters, st.places = append(st.claim.Counters, counter), append(st.places, i)
	}
	return steps
}

// admitInSteps admits a claim whose shared counters are in other slots than its ledger. The steps that passed are
// undone if a later one refuses. Until then they count, which may refuse another request but never admits too many.
func (s *Store) admitInSteps(claim *meter.Claim, v *meter.Verdict, deadline time.Time) error {
	steps := splitClaim(claim)
	var taken stepTickets
	outcome := meter.Admitted
	for _, st := range steps {
		// After a refusal the other counters are still read: Retry-After must cover them too.
		st.claim.Peek = st.claim.Peek || outcome != meter.Admitted
		if err := s.admit(st.partition, &st.claim, &st.verdict, deadline); err != nil {
			_ = taken.undo(deadline) // it is delivered in the background
			return err
		}
		if t, ok := st.verdict.Ticket.(*ticket); ok {
			taken = append(taken, t)
		}
		if outcome == meter.Admitted {
			outcome = st.verdict.Outcome
		}
	}
	if outcome != meter.Admitted && len(taken) > 0 {
		if err := s.undoSteps(steps[:len(taken)], taken, deadline); err != nil {
			return err
		}
	}

	readings := append(v.Readings[:0], make([]meter.Reading, len(claim.Counters))...)
	for _, st := range steps {
		for i, place := range st.places {
			readings[place] = st.verdict.Readings[i]
			if steps[0].verdict.Answer != nil { // a replay skips the shared counters
				readings[place].Full = readings[place].Full && st == steps[0]
			}
		}
	}
	*v = steps[0].verdict
	v.Outcome, v.Readings, v.Ticket = outcome, readings, nil
	if outcome == meter.Admitted && len(taken) > 0 {
		v.Ticket = taken
	}
	return nil
}

// undoSteps takes back the steps that passed, and reads their figures as they stand without the request.
func (s *Store) undoSteps(steps []*step, taken stepTickets, deadline time.Time) error {
	if err := taken.undo(deadline); err != nil {
		return err
	}
	for _, st := range steps {
		peek := st.claim
		peek.Peek = true
		if err := s.admit(st.partition, &peek, &st.verdict, deadline); err != nil {
			return err
		}
	}
	return nil
}

// stepTickets is the ticket of a claim that was admitted in steps. The ledger's comes first.
type stepTickets []*ticket

func (ts stepTickets) undo(deadline time.Time) (err error) {
	for _, t := range ts {
		err = errors.Join(err, t.undo(time.Until(deadline)))
	}
	return err
}

// Settle implements meter.Ticket.
func (ts stepTickets) Settle(s meter.Settlement, wait time.Duration) (int64, error) {
	deadline := time.Now().Add(wait)
	used, err := ts[0].Settle(s, wait)
	if s.Charge != meter.Hold {
		for _, t := range ts[1:] {
			// A shared slot that comes back late changes none of the ledger's figures.
			_, _ = t.Settle(meter.Settlement{Charge: meter.Confirm, GiveBack: s.GiveBack}, time.Until(deadline))
		}
	}
	return used, err
}
