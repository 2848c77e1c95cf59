// Package counter is the arithmetic of one limit's counter, for each algorithm.
package counter

import (
	"slices"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// State is one subject's count under one rule. Times are Unix milliseconds, and the zero State is empty.
type State struct {
	// voidAt is when a rate counter is empty again: the window's end, or one window after the last request.
	voidAt int64
	// level is a window's requests, a smooth counter's debt, the slots taken, or the requests that a sliding
	// counter has heard of beyond its log, which all count until voidAt.
	// A debt is in requests times milliseconds: a request adds the window, and a millisecond drains the count.
	level int64
	// log has a sliding counter's times, oldest first.
	log []int64
	// learntAt is when the state was taken from another store's verdict, or 0 if it was last spent here.
	learntAt int64
	slots    bool
}

// Stored returns a counter that another store has kept. A sliding one has a log in place of a level.
func Stored(algorithm meter.Algorithm, voidAt, level int64, log []int64) State {
	return State{voidAt: voidAt, level: level, log: log, slots: algorithm == meter.Concurrency}
}

// Void reports whether the counter may be forgotten.
func (c *State) Void(now int64) bool {
	if c.slots {
		return c.level == 0
	}
	return now >= c.voidAt
}

// Read returns the counter's state. With asking, it is Full if one more request does not fit.
func (c *State) Read(l *meter.Limit, now int64, asking bool) meter.Reading {
	count, window := l.Count, l.Window.Milliseconds()
	if c == nil || c.Void(now) {
		return meter.Reading{Remaining: count, Reset: l.Window}
	}
	var remaining, resetMillis int64
	switch l.Algorithm {
	case meter.Concurrency:
		remaining = count - c.level
	case meter.Window:
		remaining, resetMillis = count-c.level, c.voidAt-now
	case meter.Sliding:
		live := c.live(window, now)
		remaining = count - int64(len(live)) - c.level
		switch next := max(0, -remaining); {
		case next < int64(len(live)):
			resetMillis = live[next] + window - now
		case c.level > 0:
			resetMillis = c.voidAt - now
		default:
			resetMillis = window
		}
	case meter.Smooth:
		debt := c.debt(count, window, now)
		remaining = (count*window - debt) / window
		switch {
		case asking && remaining <= 0:
			resetMillis = min(ceilDiv(debt+window-count*window, count), c.voidAt-now)
		case debt == 0:
			resetMillis = window
		default:
			resetMillis = min(ceilDiv(debt, count), window)
		}
	}
	return meter.Reading{
		Remaining: max(0, remaining),
		Reset:     time.Duration(resetMillis) * time.Millisecond,
		Full:      asking && remaining <= 0,
	}
}

// Spend counts one request, whether or not it fits.
func (c *State) Spend(l *meter.Limit, now int64) {
	window := l.Window.Milliseconds()
	if c.Void(now) {
		*c = State{voidAt: now + window, log: c.log[:0], slots: l.Algorithm == meter.Concurrency}
	}
	c.learntAt = 0
	switch l.Algorithm {
	case meter.Window, meter.Concurrency:
		c.level++
	case meter.Sliding:
		c.log = c.live(window, now)
		for ; c.level > 0; c.level-- {
			c.log = append(c.log, c.voidAt-window)
		}
		// If the clock has gone back, the entry takes the last one's time, so that the log stays in order.
		c.voidAt = max(c.voidAt, now+window)
		c.log = append(c.log, c.voidAt-window)
	case meter.Smooth:
		c.level = c.debt(l.Count, window, now) + window
		c.voidAt = max(c.voidAt, now+window)
	}
}

// GiveBack undoes a spend on a rate counter, as far as it still counts.
func (c *State) GiveBack(l *meter.Limit, admittedAt, now int64) {
	window := l.Window.Milliseconds()
	if c == nil || c.Void(now) || now-admittedAt >= window {
		return
	}
	switch l.Algorithm {
	case meter.Window:
		if c.voidAt-window <= admittedAt {
			c.level--
		}
		if c.level <= 0 { // a window opens with its first request, and now there has been none
			*c = State{}
		}
	case meter.Sliding:
		if i, found := slices.BinarySearch(c.log, admittedAt); found {
			c.log = slices.Delete(c.log, i, i+1)
		}
	case meter.Smooth:
		undrained := max(0, window-l.Count*max(0, now-admittedAt))
		c.level = max(0, c.level-undrained)
	}
}

// Free returns a concurrency slot.
func (c *State) Free() { c.level-- }

// HoldsSlots reports whether a request in flight has a slot of it.
func (c *State) HoldsSlots() bool { return c.slots && c.level > 0 }

// live returns the entries of the log that still count.
func (c *State) live(window, now int64) []int64 {
	first, _ := slices.BinarySearch(c.log, now-window+1)
	return c.log[first:]
}

func (c *State) debt(count, window, now int64) int64 {
	last := c.voidAt - window
	return max(0, c.level-count*max(0, now-last))
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

// Learn takes the fullest state that fits a reading. What was spent here stays if it is fuller still,
// so a store that comes and goes does not refill the limit each time.
func (c *State) Learn(l *meter.Limit, r meter.Reading, now int64) {
	if (c.learntAt == 0 || now <= c.learntAt) && c.Read(l, now, false).Remaining < r.Remaining {
		return
	}
	window, reset, spent := l.Window.Milliseconds(), r.Reset.Milliseconds(), l.Count-r.Remaining
	*c = State{log: c.log[:0], learntAt: now}
	if spent <= 0 {
		return
	}
	c.voidAt = now + window
	switch {
	case l.Algorithm == meter.Window:
		c.voidAt, c.level = now+reset, spent
	case l.Algorithm == meter.Sliding:
		c.log, c.level = append(c.log, now+reset-window), spent-1
	case r.Full:
		c.level = min(spent*window, (spent-1)*window+reset*l.Count)
	default:
		c.level = min(spent*window, reset*l.Count)
	}
}
