package embedded

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/quotagate/quotagate/internal/meter"
)

func kindBucket(tx *bolt.Tx, kind meter.Kind) *bolt.Bucket {
	return tx.Bucket([]byte(recordsBucket)).Bucket([]byte(kind))
}

// Get implements meter.Records.
func (s *Store) Get(_ context.Context, kind meter.Kind, ids ...string) ([][]byte, error) {
	values := make([][]byte, len(ids))
	err := s.view(func(tx *bolt.Tx) error {
		b := kindBucket(tx, kind)
		for i, id := range ids {
			values[i] = bytes.Clone(get(b, []byte(id)))
		}
		return nil
	})
	return values, err
}

// Watch implements meter.Records.
func (s *Store) Watch(ctx context.Context, kind meter.Kind, id string) ([]byte, meter.Stamp, error) {
	stamp := s.generations[meter.PartitionOf(id)].Stamp()
	values, err := s.Get(ctx, kind, id)
	if err != nil {
		return nil, meter.Stamp{}, err
	}
	return values[0], stamp, nil
}

// Swap implements meter.Records, in one transaction.
func (s *Store) Swap(_ context.Context, swaps ...meter.Swap) ([]bool, error) {
	order := make([]int, len(swaps))
	for i, swap := range swaps {
		if swap.Kind == "" || swap.ID == "" || len(swap.ID) > bolt.MaxKeySize {
			return nil, fmt.Errorf("record %.40q of kind %q: want a kind, and an ID of 1 to %d bytes", swap.ID, swap.Kind, bolt.MaxKeySize)
		}
		order[i] = i
	}
	// bbolt splits a node only at the commit, so inserting out of order takes quadratic time.
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(swaps[a].ID, swaps[b].ID) })

	made := make([]bool, len(swaps))
	err := s.update(func(tx *bolt.Tx) error {
		result := errUnchanged
		for _, i := range order {
			swap := &swaps[i]
			stored := get(kindBucket(tx, swap.Kind), []byte(swap.ID))
			if made[i] = bytes.Equal(stored, swap.New); made[i] || !bytes.Equal(stored, swap.Old) {
				continue
			}
			if err := putRecord(tx, swap); err != nil {
				return err
			}
			made[i], result = true, nil
		}
		return result
	})
	// A commit whose last sync failed may be visible all the same, so it is announced too.
	for i, swap := range swaps {
		if made[i] && swap.Announce {
			s.generations[meter.PartitionOf(swap.ID)].Advance()
		}
	}
	if err != nil {
		return nil, err
	}
	return made, nil
}

func putRecord(tx *bolt.Tx, swap *meter.Swap) error {
	b, err := tx.Bucket([]byte(recordsBucket)).CreateBucketIfNotExists([]byte(swap.Kind))
	if err != nil {
		return err
	}
	if len(swap.New) == 0 {
		return b.Delete([]byte(swap.ID))
	}
	return b.Put([]byte(swap.ID), swap.New)
}

// List implements meter.Records. Its order is always that of the IDs' bytes.
func (s *Store) List(_ context.Context, kind meter.Kind, group, after string, limit int) ([]meter.Record, error) {
	var prefix []byte
	if group != "" {
		prefix = joinKey(group, "")
	}
	var records []meter.Record
	err := s.view(func(tx *bolt.Tx) error {
		for id, value := range scan(kindBucket(tx, kind), prefix, []byte(after)) {
			if len(records) >= limit {
				break
			}
			records = append(records, meter.Record{ID: string(id), Value: bytes.Clone(value)})
		}
		return nil
	})
	return records, err
}
