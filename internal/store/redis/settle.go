package redis

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// settleEvery leaves a quarter of the promised 100 ms for the round trip.
	settleEvery = 75 * time.Millisecond
	// maxSettled and maxSettledBytes bound how long one settle script holds Redis.
	maxSettled      = 1000
	maxSettledBytes = 8 << 20
	// maxOpenCalls bounds a shard's calls with requests in flight or unsettled, and so all that waits below.
	maxOpenCalls = 100_000
)

// settler brings the ends of a shard's calls to Redis. It never drops one: what fails is sent again.
type settler struct {
	// turn is held while settling, so that a call's flags have one writer.
	turn  chan struct{}
	woken chan struct{}
	count atomic.Int64

	mu       sync.Mutex
	open     map[string]*call
	pending  []ending
	doubtful []*call
}

func (s *settler) init() {
	s.turn, s.woken, s.open = make(chan struct{}, 1), make(chan struct{}, 1), map[string]*call{}
}

func (s *settler) openCalls() int { return int(s.count.Load()) }

func (s *settler) wake() {
	select {
	case s.woken <- struct{}{}:
	default:
	}
}

func (s *settler) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
	s.count.Store(int64(len(s.open) + len(s.doubtful)))
}

func (s *settler) track(c *call) { s.locked(func() { s.open[c.id] = c }) }

func (s *settler) doubt(c *call) { s.locked(func() { s.doubtful = append(s.doubtful, c) }) }

func (s *settler) add(e ending) {
	s.mu.Lock()
	s.pending = append(s.pending, e)
	s.mu.Unlock()
}

func (sh *shard) settleLoop(ctx context.Context) {
	ticker := time.NewTicker(settleEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-sh.settler.woken:
		}
		_ = sh.settle(ctx) // what failed is pending again
	}
}

// settle undoes the calls that got no reply, sends all that is pending and renews the leases that are due.
func (sh *shard) settle(ctx context.Context) error {
	s := &sh.settler
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
	err := sh.cancelDoubtful(ctx)

	var endings, failed []ending
	renewBefore := sh.store.Now().Add(sh.store.opt.Lease * 2 / 3).UnixMilli()
	s.locked(func() {
		endings, s.pending = s.pending, make([]ending, 0, min(len(s.pending), maxSettled))
		for _, c := range s.open {
			if c.leaseMillis < renewBefore {
				endings = append(endings, ending{ticket: &c.tickets[0]})
			}
		}
	})
	for len(endings) > 0 {
		n := chunkSize(endings)
		left, chunkErr := sh.store.apply(ctx, endings[:n], renewBefore)
		if endings = endings[n:]; chunkErr != nil {
			failed, err = append(failed, left...), chunkErr
		}
	}
	if len(failed) > 0 {
		for i := range failed {
			failed[i].answer(0, err)
		}
		failed = slices.DeleteFunc(failed, func(e ending) bool { return e.parts == 0 })
		s.locked(func() { s.pending = append(failed, s.pending...) })
	}
	return err
}

func chunkSize(endings []ending) int {
	n, size := 0, 0
	for ; n < min(len(endings), maxSettled) && size < maxSettledBytes; n++ {
		size += len(endings[n].Answer)
	}
	return n
}

func (e *ending) answer(used int64, err error) {
	if e.done != nil {
		e.done <- ended{used, err}
		e.done = nil
	}
}

// cancelDoubtful finds out what became of the calls that got no reply, and queues the undoing of what they admitted.
func (sh *shard) cancelDoubtful(ctx context.Context) (err error) {
	s := sh.store
	var calls []*call
	sh.settler.locked(func() { calls = slices.Clone(sh.settler.doubtful) })
	if len(calls) == 0 {
		return nil
	}
	commands := make([]*command, len(calls))
	for i, c := range calls {
		commands[i] = cancelScript.command(c.group, []any{s.keys.calls(c.group), s.keys.leases(c.group)},
			c.id, s.givenMillis(), s.opt.Lease.Milliseconds())
	}
	err = s.run(ctx, commands...)
	var left []*call
	for i, c := range calls {
		if commands[i].err != nil {
			left = append(left, c)
		} else if _, ran := c.batch.read(commands[i].text()); ran {
			c.deliver(commands[i].text())
		}
	}
	sh.settler.locked(func() { sh.settler.doubtful = append(left, sh.settler.doubtful[len(calls):]...) })
	return err
}

// maxResums bounds how often a chunk is summed again because some of its reservations had ended before.
const maxResums = 4

// apply sends endings as one script call for each slot, and returns those that must be sent again.
// It renews the leases that end before renewBefore.
func (s *Store) apply(ctx context.Context, endings []ending, renewBefore int64) (left []ending, err error) {
	for try := 0; len(endings) > 0; try++ {
		if try > maxResums {
			return append(left, endings...), errBadReply
		}
		var sums []*effects
		var commands []*command
		for group, part := range s.byGroup(endings) {
			if down := s.shardOf(group).breaker.err(); down != nil {
				left, err = append(left, part...), down
			} else if sum := s.sum(group, part); len(sum.calls) > 0 {
				sums, commands = append(sums, sum), append(commands, sum.command(renewBefore))
			}
		}
		if len(commands) == 0 {
			break
		}
		start := time.Now()
		runErr := s.run(ctx, commands...)
		s.observer().RoundTrip("settle", len(endings), time.Since(start), runErr)

		endings = nil
		for i, sum := range sums {
			again, sumErr := sum.read(commands[i])
			if sumErr != nil {
				left, err = append(left, sum.endings...), sumErr
			} else if again {
				endings = append(endings, sum.endings...)
			}
		}
	}
	return left, err
}

func (s *Store) byGroup(endings []ending) map[int][]ending {
	if s.cluster == nil {
		return map[int][]ending{0: endings}
	}
	groups := map[int][]ending{}
	for _, e := range endings {
		group := e.ticket.call.group
		groups[group] = append(groups[group], e)
	}
	return groups
}

// noteLost counts a confirmation whose reservation has expired, or was lost in a failover. Within the lease,
// one that was tried before is taken to have ended the reservation itself.
func (s *Store) noteLost(e *ending) {
	if e.endsReservation() && e.Charge == meter.Confirm && (!e.unsure || s.Now().UnixMilli() >= e.ticket.call.leaseMillis) {
		s.observer().Event(meter.EventDropped, 1)
	}
}
