package redis

import (
	"strconv"

	"github.com/quotagate/quotagate/internal/meter"
)

// What a claim of a call still holds. Redis keeps it as one digit for each claim.
const (
	holdsUnits byte = 1 << iota
	holdsSlots
	// holdsNothing marks a replay, which is kept only so that a repeat of its call is recognised.
	holdsNothing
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
	// batch is kept until the reply has been read.
	batch *batch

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
func (c *call) deliver(reply string) {
	b := c.batch
	d, ok := b.read(reply)
	if !ok {
		c.unsure = true
		c.fail(errBadReply)
		return
	}
	c.atMillis, c.day, c.flags = d.now.UnixMilli(), c.period.Day(d.now), d.flags
	c.leaseMillis = c.atMillis + c.shard.store.opt.Lease.Milliseconds()
	for i := range c.tickets {
		c.tickets[i].holds = d.flags[i] - '0'
	}
	refused := allEnded(d.flags)
	if refused && c.unsure {
		defer c.shard.settler.doubt(c.withoutWaiters())
	} else {
		c.batch = nil
		defer batches.Put(b)
	}
	if !refused {
		c.shard.settler.track(c)
	}
	for i := range c.tickets {
		c.tickets[i].deliver(b, &d)
	}
}

// withoutWaiters returns the call as one that was never answered. A refused call leaves no record, so a copy
// that is still on its way could be admitted.
func (c *call) withoutWaiters() *call {
	twin := &call{shard: c.shard, id: c.id, group: c.group, period: c.period, batch: c.batch, unsure: true}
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

func allEnded(flags []byte) bool {
	for _, flag := range flags {
		if flag != '0' {
			return false
		}
	}
	return true
}

func (t *ticket) deliver(b *batch, d *decision) {
	w := t.waiter
	t.waiter = nil
	if w == nil || w.taken.Swap(true) {
		b.follow(d, t, new(meter.Verdict))
		if t.holds != 0 {
			t.call.shard.store.observer().Event(meter.EventUndone, 1)
			_ = t.undo(0) // it is delivered in the background
		}
		return
	}
	b.follow(d, t, w.verdict)
	if t.holds == holdsNothing {
		t.call.shard.settler.add(ending{ticket: t, parts: holdsNothing})
	} else if t.holds != 0 {
		w.verdict.Ticket = t
	}
	w.done <- nil
}
