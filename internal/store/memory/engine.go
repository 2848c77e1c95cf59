// Package memory decides claims in one process. It is the heart of the embedded store, and what decides
// while Redis is away. It writes nothing itself: its owner drains what was confirmed, and saves it.
package memory

import (
	"hash/maphash"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/store/counter"
)

const (
	ledgerShards = 256
	// sharedShards is the width of a lockSet.
	sharedShards = 64
)

// Archive is where the drained changes end up. The engine asks it about what it does not hold itself.
type Archive interface {
	// LedgerUnits returns a ledger's saved units.
	LedgerUnits(month meter.Month, ledger string) (int64, error)
	// CredentialUnits returns a credential's part of them.
	CredentialUnits(month meter.Month, ledger, credential string) (int64, error)
	// Answer returns what is saved under an idempotency key, expired or not, or nil.
	Answer(ledger string, key [16]byte) (*Answer, error)
}

// Answer is the result of a request with an idempotency key.
type Answer struct {
	meter.Idempotency
	// ExpiresAt is in Unix milliseconds.
	ExpiresAt int64
	// Body is nil while the request runs.
	Body []byte
}

// Engine holds counters, reservations and unsaved usage. It is safe for concurrent use.
// A ledger's shard is always locked before any shard of shared counters, and those in ascending order.
type Engine struct {
	archive     Archive
	now         func() time.Time
	calendar    atomic.Pointer[meter.Calendar]
	answerBytes atomic.Int64
	seed        maphash.Seed
	shards      [ledgerShards]shard
	shared      [sharedShards]sharedShard
}

type shard struct {
	sync.Mutex
	ledgers map[string]*ledger
	dirty   []*book
	// found is where an admission keeps its counters between reading and spending them.
	found []*counter.State
}

type sharedShard struct {
	sync.Mutex
	counters counters
}

// New returns an engine on UTC months. Without an archive, it knows balances only through Follow.
func New(archive Archive, now func() time.Time) *Engine {
	e := &Engine{archive: archive, now: now, seed: maphash.MakeSeed()}
	e.calendar.Store(meter.NewCalendar(time.UTC))
	for i := range e.shards {
		e.shards[i].ledgers = map[string]*ledger{}
	}
	return e
}

// SetCalendar changes the months of later admissions.
func (e *Engine) SetCalendar(c *meter.Calendar) { e.calendar.Store(c) }

func (e *Engine) lock(ledger string) *shard {
	s := &e.shards[maphash.String(e.seed, ledger)%ledgerShards]
	s.Lock()
	return s
}

func (s *shard) ledger(name string) *ledger {
	l := s.ledgers[name]
	if l == nil {
		l = &ledger{name: name, shard: s}
		s.ledgers[name] = l
	}
	return l
}

// lockSet has a bit for each locked shard of shared counters.
type lockSet uint64

func (e *Engine) sharedIndex(c meter.Counter) uint64 {
	return maphash.String(e.seed, c.Subject) % sharedShards
}

func (e *Engine) lockShared(claim *meter.Claim) (set lockSet) {
	for _, c := range claim.Counters {
		if c.Shared() {
			set |= 1 << e.sharedIndex(c)
		}
	}
	for rest := uint64(set); rest != 0; rest &= rest - 1 {
		e.shared[bits.TrailingZeros64(rest)].Lock()
	}
	return set
}

func (e *Engine) unlockShared(set lockSet) {
	for rest := uint64(set); rest != 0; rest &= rest - 1 {
		e.shared[bits.TrailingZeros64(rest)].Unlock()
	}
}

// table returns where a counter of the ledger's claim lives.
func (e *Engine) table(l *ledger, c meter.Counter) *counters {
	if c.Shared() {
		return &e.shared[e.sharedIndex(c)].counters
	}
	return &l.counters
}

// Sweep forgets the counters that have run out, and the balances that are saved and have been idle for that long.
// It holds one shard at a time.
func (e *Engine) Sweep(idle time.Duration) {
	now := e.now().UnixMilli()
	for i := range e.shards {
		s := &e.shards[i]
		s.Lock()
		for name, l := range s.ledgers {
			if l.sweep(now, now-idle.Milliseconds()) {
				delete(s.ledgers, name)
			}
		}
		s.Unlock()
	}
	for i := range e.shared {
		s := &e.shared[i]
		s.Lock()
		s.counters.sweep(now)
		s.Unlock()
	}
}
