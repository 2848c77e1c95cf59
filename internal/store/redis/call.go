package redis

import (
	"strconv"
	"time"

	"github.com/tinylib/msgp/msgp"

	"github.com/quotagate/quotagate/internal/meter"
)

// What a claim of a call still holds. Redis keeps it as one digit for each claim.
const (
	holdsUnits byte = 1 << iota
	holdsSlots
	// holdsNothing marks a replay, which is kept only so that a repeat of its call is recognised.
	holdsNothing
)

// These are added to a claim's outcome in the script's reply.
const (
	shortBit = 8
	// answeredBit says that the claim's idempotency key has a stored answer, even if a limit refuses its replay.
	answeredBit = 16
)

// call is one run of the admit script. Once it is answered, only its shard's settler changes it.
type call struct {
	shard  *shard
	id     string
	group  int
	period *meter.Period
	// unsure says that a copy of the call may still be on its way, so its record must outlive its settlements.
	unsure bool
	// lapsed marks the call of another gateway, which the sweep has rebuilt.
	lapsed  bool
	tickets []ticket

	atMillis    int64
	day         int
	leaseMillis int64
	// flags is what Redis holds for the call, or nil if its record is gone.
	flags []byte
}

// newCalls cuts a batch into the calls that a script may decide together.
func (sh *shard) newCalls(batch []*waiter) []*call {
	s := sh.store
	period := s.settings.Load().Calendar.At(s.Now())
	var calls []*call
	var byGroup [meter.Partitions]uint8
	for _, w := range batch {
		group := s.groupOf(w.partition)
		if byGroup[group] == 0 {
			c := &call{shard: sh, id: s.node + strconv.FormatUint(s.lastCall.Add(1), 36), group: group, period: period}
			if s.cluster == nil {
				c.tickets = make([]ticket, 0, len(batch))
			}
			calls = append(calls, c)
			byGroup[group] = uint8(len(calls))
		}
		c := calls[byGroup[group]-1]
		c.tickets = append(c.tickets, ticket{call: c, index: len(c.tickets), partition: w.partition, claim: w.claim, waiter: w})
	}
	return calls
}

// fail gives the waiting requests an error. If Redis may have run the call, it is undone later.
func (c *call) fail(err error) {
	for i := range c.tickets {
		w := c.tickets[i].waiter
		c.tickets[i].waiter = nil
		if w != nil && !w.taken.Swap(true) {
			w.done <- err
		}
	}
	if c.unsure {
		c.shard.settler.doubt(c)
	}
}

// deliver reads the script's reply and hands out the verdicts. What nobody waits for any more is undone.
func (c *call) deliver(text string) {
	figures, flags, ok := c.readReply(text)
	if !ok {
		c.unsure = true
		c.fail(errBadReply)
		return
	}
	now := time.UnixMilli(figures[0])
	c.atMillis, c.day, c.flags = figures[0], c.period.Day(now), flags
	c.leaseMillis = c.atMillis + c.shard.store.opt.Lease.Milliseconds()
	for i := range c.tickets {
		c.tickets[i].holds = flags[i] - '0'
	}
	if !allEnded(flags) {
		c.shard.settler.track(c)
	} else if c.unsure {
		defer c.shard.settler.doubt(c.withoutWaiters())
	}

	figures = figures[1:]
	for i := range c.tickets {
		t := &c.tickets[i]
		n := figuresOf(t.claim)
		t.deliver(now, figures[:n])
		figures = figures[n:]
	}
}

// withoutWaiters returns the call as one that was never answered. A refused call leaves no record, so a copy
// that is still on its way could be admitted.
func (c *call) withoutWaiters() *call {
	twin := &call{shard: c.shard, id: c.id, group: c.group, period: c.period, unsure: true}
	for i, t := range c.tickets {
		twin.tickets = append(twin.tickets, ticket{call: twin, index: i, partition: t.partition, claim: t.claim})
	}
	return twin
}

// learnFlags takes in what Redis really holds for the call. A failover can bring back parts that had ended. No request
// would end them again while the call's lease is renewed, so learnFlags returns the endings that release them.
func (c *call) learnFlags(stored []byte) (endings []ending) {
	for i := 0; !c.lapsed && i < min(len(stored), len(c.flags)); i++ {
		if back := (stored[i] - '0') &^ (c.flags[i] - '0'); back != 0 {
			endings = append(endings, ending{Settlement: meter.Settlement{Charge: meter.Release}, ticket: &c.tickets[i], parts: back})
		}
	}
	c.flags = stored
	return endings
}

func figuresOf(claim *meter.Claim) int { return 3 + 2*len(claim.Counters) }

func (c *call) readReply(text string) (figures []int64, flags []byte, ok bool) {
	want := 1
	for i := range c.tickets {
		want += figuresOf(c.tickets[i].claim)
	}
	figures, rest, err := readInts([]byte(text))
	if err != nil || len(figures) != want {
		return nil, nil, false
	}
	flags, _, err = msgp.ReadStringAsBytes(rest, nil)
	return figures, flags, err == nil && len(flags) == len(c.tickets)
}

func readInts(b []byte) (ints []int64, rest []byte, err error) {
	n, b, err := msgp.ReadArrayHeaderBytes(b)
	if err != nil || int(n) > len(b) {
		return nil, nil, errBadReply
	}
	ints = make([]int64, n)
	for i := range ints {
		if ints[i], b, err = msgp.ReadInt64Bytes(b); err != nil {
			return nil, nil, errBadReply
		}
	}
	return ints, b, nil
}

func allEnded(flags []byte) bool {
	for _, flag := range flags {
		if flag != '0' {
			return false
		}
	}
	return true
}

func (t *ticket) deliver(now time.Time, figures []int64) {
	outcome := meter.Outcome(figures[0] % shortBit)
	t.used = figures[1]
	for i, counter := range t.claim.Counters {
		if figures[3+2*i] >= 0 && (outcome != meter.Replayed || spentByReplay(counter)) {
			t.spent |= 1 << i
		}
	}
	w := t.waiter
	t.waiter = nil
	if w == nil || w.taken.Swap(true) {
		if t.holds != 0 {
			t.call.shard.store.observer().Event(meter.EventUndone, 1)
			_ = t.undo(0) // it is delivered in the background
		}
		return
	}

	v := w.verdict
	*v = meter.Verdict{
		Outcome: outcome, Short: figures[0]&shortBit != 0, Used: t.used, CapUsed: figures[2],
		Now: now, Period: t.call.period, Readings: v.Readings[:0],
	}
	if figures[0]&answeredBit != 0 {
		v.Answer = []byte{} // Admit fetches it
	}
	for i := 3; i < len(figures); i += 2 {
		v.Readings = append(v.Readings, meter.Reading{
			Remaining: max(0, figures[i]), Full: figures[i] < 0, Reset: time.Duration(figures[i+1]) * time.Millisecond,
		})
	}
	if t.holds == holdsNothing {
		t.call.shard.settler.add(ending{ticket: t, parts: holdsNothing})
	} else if t.holds != 0 {
		v.Ticket = t
	}
	w.done <- nil
}

func spentByReplay(c meter.Counter) bool { return !c.Shared() && c.Rule.Algorithm != meter.Concurrency }
