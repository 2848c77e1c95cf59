package redis

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// maxWaiting bounds the requests that wait for a shard; more are refused at once.
	maxWaiting = 4096
	// maxBatch and maxBatchCounters bound how long one call holds Redis, and Lua's stack.
	maxBatch         = 128
	maxBatchCounters = 2000
	// maxYields bounds how often a sender lets others join its batch.
	maxYields = 4
	// maxOut bounds the batches under way to a shard.
	maxOut = 8
	// farAway is the round trip from which more batches under way are worth their smaller size.
	farAway = 500 * time.Microsecond
	// stalled is how long a near shard's batch may be out before the next one leaves without it.
	stalled = 20 * time.Millisecond
	// floorMemory is for how long the quickest round trip stands for the distance.
	floorMemory = 10 * time.Second
)

// Admit implements meter.Meter.
func (s *Store) Admit(claim *meter.Claim, v *meter.Verdict, wait time.Duration) error {
	if !s.opt.NoRefusalCache && s.refused.recall(s, claim, v) {
		return nil
	}
	deadline := time.Now().Add(wait)
	var err error
	if s.cluster != nil && hasShared(claim) {
		err = s.admitInSteps(claim, v, deadline)
	} else {
		err = s.admit(meter.PartitionOf(claim.Ledger), claim, v, deadline)
	}
	switch v.Answer = nil; {
	case err != nil:
		return err
	case v.Outcome == meter.Limited && !s.opt.NoRefusalCache:
		s.refused.remember(claim, v)
	case v.Outcome == meter.Replayed:
		v.Answer, err = s.readAnswer(claim, deadline)
	}
	return err
}

// answerOffset is the length of the state, the fingerprint and the end that stand before a stored answer.
const answerOffset = 1 + 16 + 8

func (s *Store) readAnswer(claim *meter.Claim, deadline time.Time) ([]byte, error) {
	ctx, cancel := context.WithDeadline(s.ctx, deadline)
	defer cancel()
	c := plain(meter.PartitionOf(claim.Ledger), "get", s.keys.answer(claim.Ledger, claim.Idempotency.Key))
	if err := s.run(ctx, c); err != nil {
		return nil, err
	}
	if want := "d" + string(claim.Idempotency.Fingerprint[:]); len(c.text()) < answerOffset || c.text()[:len(want)] != want {
		return nil, unavailable(errors.New("the stored answer has just expired"))
	}
	return []byte(c.text()[answerOffset:]), nil
}

// waiter is a request that waits for its verdict.
type waiter struct {
	partition int
	claim     *meter.Claim
	verdict   *meter.Verdict
	// taken is set by whoever comes first: the sender, to fill the verdict, or the request, to give up.
	taken atomic.Bool
	done  chan error
	timer *time.Timer
}

var waiters = sync.Pool{New: func() any {
	w := &waiter{done: make(chan error, 1), timer: time.NewTimer(time.Hour)}
	w.timer.Stop()
	return w
}}

// admitter gathers the requests that arrive while a batch is out. Nothing waits on a timer: a batch leaves
// when a request arrives or when a batch returns.
type admitter struct {
	mu    sync.Mutex
	queue []*waiter
	// out counts the senders.
	out int
	// crowded says that the last batch had several requests.
	crowded  bool
	lastLeft time.Time
	// floor is the quickest recent round trip. Unlike the mean, it does not grow when this node is busy.
	floor   time.Duration
	floorAt time.Time
}

// mayLeave reports whether a batch should leave although others are out.
func (a *admitter) mayLeave(others int) bool {
	if others == 0 {
		return true
	}
	gap := stalled
	if a.floor > farAway {
		gap = min(gap, a.floor/4)
	}
	return others < maxOut && (len(a.queue) >= maxBatch || time.Since(a.lastLeft) > gap)
}

func (s *Store) admit(partition int, claim *meter.Claim, v *meter.Verdict, deadline time.Time) error {
	sh := s.shardOf(partition)
	if err := sh.breaker.err(); err != nil {
		return err
	}
	wait := time.Until(deadline)
	if wait <= 0 {
		return errTimeout
	}
	a := &sh.admitter
	w := waiters.Get().(*waiter)
	w.partition, w.claim, w.verdict = partition, claim, v
	w.taken.Store(false)

	a.mu.Lock()
	if len(a.queue) >= maxWaiting || sh.settler.openCalls() >= maxOpenCalls {
		a.mu.Unlock()
		s.observer().Event(meter.EventOverloaded, 1)
		return meter.ErrOverloaded
	}
	a.queue = append(a.queue, w)
	leads := a.mayLeave(a.out)
	if leads {
		a.out++
		a.lastLeft = time.Now()
	}
	a.mu.Unlock()

	// A request that finds the way free sends its batch itself, which saves two goroutine hand-offs.
	// One that is short of time does not, because its deadline would be the whole batch's.
	if leads && (wait < s.opt.Timeout/2 || sh.sendBatch(wait)) {
		go sh.sendBatches()
	}
	return w.await(deadline)
}

func (w *waiter) await(deadline time.Time) (err error) {
	if w.taken.Load() {
		err = <-w.done
	} else {
		w.timer.Reset(time.Until(deadline))
		select {
		case err = <-w.done:
			w.timer.Stop()
		case <-w.timer.C:
			if !w.taken.Swap(true) {
				return errTimeout // the sender undoes whatever comes of it
			}
			err = <-w.done
		}
	}
	w.claim, w.verdict = nil, nil
	waiters.Put(w)
	return err
}

func (sh *shard) sendBatches() {
	for more := true; more; {
		more = sh.sendBatch(sh.store.opt.Timeout)
	}
}

// sendBatch sends the head of the queue, and reports whether its sender must go on.
func (sh *shard) sendBatch(timeout time.Duration) (more bool) {
	a := &sh.admitter
	a.mu.Lock()
	a.gather()
	batch := a.take()
	a.mu.Unlock()

	var took time.Duration
	if len(batch) > 0 {
		took = sh.decide(batch, timeout)
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if took > 0 && (took < a.floor || time.Since(a.floorAt) > floorMemory) {
		a.floor, a.floorAt = took, time.Now()
	}
	if more = len(a.queue) > 0 && a.mayLeave(a.out-1); !more {
		a.out--
	}
	return more
}

// gather lets the goroutines that are ready run first, for as long as they add to the queue. On a busy gateway that
// makes fewer and larger batches, and on an idle one it takes no time. The lock is held before and after.
func (a *admitter) gather() {
	for yields, seen := 0, 0; a.crowded && yields < maxYields && seen < len(a.queue) && len(a.queue) < maxBatch; yields++ {
		seen = len(a.queue)
		a.mu.Unlock()
		runtime.Gosched()
		a.mu.Lock()
	}
}

// take removes a batch from the queue, without the requests that have given up.
func (a *admitter) take() []*waiter {
	batch := make([]*waiter, 0, min(len(a.queue), maxBatch))
	n, counters := 0, 0
	for ; n < len(a.queue) && len(batch) < maxBatch && counters < maxBatchCounters; n++ {
		if w := a.queue[n]; !w.taken.Load() {
			batch = append(batch, w)
			counters += len(w.claim.Counters)
		}
	}
	rest := copy(a.queue, a.queue[n:])
	clear(a.queue[rest:])
	a.queue, a.lastLeft, a.crowded = a.queue[:rest], time.Now(), len(batch) > 1
	return batch
}

// decide runs a batch as one call for each slot, and hands out the verdicts. It returns the time of a round trip
// that succeeded.
func (sh *shard) decide(batch []*waiter, timeout time.Duration) (took time.Duration) {
	s := sh.store
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	calls := sh.newCalls(batch)
	// A call is sent again only if Redis's clock is in another month than we thought.
	for try := 0; len(calls) > 0; try++ {
		commands := make([]*command, len(calls))
		for i, c := range calls {
			commands[i] = s.admitCommand(c)
		}
		start := time.Now()
		s.route(ctx, commands)
		elapsed := time.Since(start)
		s.observer().RoundTrip("admit", len(batch), elapsed, commands[0].err)

		var again []*call
		for i, c := range calls {
			command := commands[i]
			c.unsure = c.unsure || command.unsure
			nowMillis, otherMonth := command.reply.(int64)
			switch {
			case command.err != nil:
				c.fail(command.err)
			case !otherMonth:
				took = elapsed
				c.deliver(command.text())
			case try < 2:
				s.learnTime(nowMillis)
				c.period = s.settings.Load().Calendar.At(time.UnixMilli(nowMillis))
				again = append(again, c)
			default:
				c.fail(errBadReply)
			}
		}
		calls = again
	}
	return took
}
