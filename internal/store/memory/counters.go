package memory

import (
	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/store/counter"
)

type counterKey struct{ rule, subject string }

func keyOf(c meter.Counter) counterKey { return counterKey{c.Rule.ID, c.Subject} }

// counters is a table that is made on first use.
type counters map[counterKey]*counter.State

func (cs *counters) ensure(key counterKey) *counter.State {
	c := (*cs)[key]
	if c == nil {
		if *cs == nil {
			*cs = counters{}
		}
		c = &counter.State{}
		(*cs)[key] = c
	}
	return c
}

func (cs *counters) sweep(now int64) {
	for key, c := range *cs {
		if c.Void(now) {
			delete(*cs, key)
		}
	}
	if len(*cs) == 0 {
		*cs = nil // a map never shrinks
	}
}
