package embedded

import (
	"context"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/quotagate/quotagate/internal/meter"
)

// maxUnsavedRefusals bounds the pairs of ledger and reason between two flushes. Further ones are not counted.
const maxUnsavedRefusals = 100_000

type refusalCounts struct {
	mu     sync.Mutex
	counts map[monthKey]int64
}

func (r *refusalCounts) take() map[monthKey]int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := r.counts
	r.counts = nil
	return counts
}

// CountRefusal implements meter.Usage.
func (s *Store) CountRefusal(month meter.Month, ledger, reason string) {
	r, key := &s.refusals, monthKey{month, ledger, reason}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[monthKey]int64{}
	}
	if len(r.counts) < maxUnsavedRefusals || r.counts[key] > 0 {
		r.counts[key]++
	}
}

// Refusals implements meter.Usage.
func (s *Store) Refusals(ctx context.Context, month meter.Month, ledger string) (map[string]int64, error) {
	if err := s.Flush(ctx); err != nil {
		return nil, err
	}
	counts, prefix := map[string]int64{}, joinKey(ledger, "")
	err := s.view(func(tx *bolt.Tx) error {
		for key, value := range scan(monthBucket(tx, month, refusalsBucket), prefix, nil) {
			counts[string(key[len(prefix):])] = number(value, 0)
		}
		return nil
	})
	return counts, err
}
