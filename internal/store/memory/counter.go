package memory

import (
	"slices"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// counter is one subject's count under one rule. Times are Unix milliseconds, and the zero counter is empty.
type counter struct {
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

func (c *counter) void(now int64) bool {
	if c.slots {
		return c.level == 0
	}
	return now >= c.voidAt
}

// read returns the counter's state. With asking, it is Full if one more request does not fit.
func (c *counter) read(l *meter.Limit, now int64, asking bool) meter.Reading {
	count, window := l.Count, l.Window.Milliseconds()
	if c == nil || c.void(now) {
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

func (c *counter) spend(l *meter.Limit, now int64) {
	window := l.Window.Milliseconds()
	if c.void(now) {
		*c = counter{voidAt: now + window, log: c.log[:0], slots: l.Algorithm == meter.Concurrency}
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

// giveBack undoes a spend on a rate counter, as far as it still counts.
func (c *counter) giveBack(l *meter.Limit, admittedAt, now int64) {
	window := l.Window.Milliseconds()
	if c == nil || c.void(now) || now-admittedAt >= window {
		return
	}
	switch l.Algorithm {
	case meter.Window:
		if c.voidAt-window <= admittedAt {
			c.level--
		}
		if c.level <= 0 { // a window opens with its first request, and now there has been none
			*c = counter{}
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

// live returns the entries of the log that still count.
func (c *counter) live(window, now int64) []int64 {
	first, _ := slices.BinarySearch(c.log, now-window+1)
	return c.log[first:]
}

func (c *counter) debt(count, window, now int64) int64 {
	last := c.voidAt - window
	return max(0, c.level-count*max(0, now-last))
}

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }

type counterKey struct{ rule, subject string }

func keyOf(c meter.Counter) counterKey { return counterKey{c.Rule.ID, c.Subject} }

// counters is a table that is made on first use.
type counters map[counterKey]*counter

func (cs *counters) ensure(key counterKey) *counter {
	c := (*cs)[key]
	if c == nil {
		if *cs == nil {
			*cs = counters{}
		}
		c = &counter{}
		(*cs)[key] = c
	}
	return c
}

func (cs *counters) sweep(now int64) {
	for key, c := range *cs {
		if c.void(now) {
			delete(*cs, key)
		}
	}
	if len(*cs) == 0 {
		*cs = nil // a map never shrinks
	}
}
