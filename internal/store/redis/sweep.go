package redis

import (
	"context"
	"errors"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	sweepEvery = time.Second
	// maxSwept bounds the calls of one slot that one round reads.
	maxSwept = 200
)

func (s *Store) sweepLoop() {
	s.every(sweepEvery, func() {
		// Both are tried again in a second.
		_ = s.sweep(s.ctx)
		_ = s.flushRefusals(s.ctx)
	})
}

// Sweep renews this gateway's leases, then ends the reservations whose lease has run out. It also runs every second.
func (s *Store) Sweep(ctx context.Context) error {
	return errors.Join(s.flushSettlements(ctx), s.sweep(ctx))
}

func (s *Store) sweep(ctx context.Context) error {
	var errs []error
	var groups []int
	for p := range meter.Partitions {
		if s.groupOf(p) == p {
			groups = append(groups, p)
		}
	}
	for len(groups) > 0 {
		lapsed := make([]*command, len(groups))
		for i, p := range groups {
			lapsed[i] = plain(p, "zrangebyscore", s.keys.leases(p), "-inf", s.Now().UnixMilli(), "limit", 0, maxSwept)
		}
		errs, groups = append(errs, s.run(ctx, lapsed...)), nil
		for _, c := range lapsed {
			if len(c.list()) == 0 {
				continue
			}
			n, err := s.expire(ctx, c.partition, c.list())
			if errs = append(errs, err); err == nil && n == maxSwept {
				groups = append(groups, c.partition)
			}
		}
	}
	return errors.Join(errs...)
}

// expire releases all that the calls still hold, and returns how many of them it ended.
// Several gateways may do so at once: the flags let one of them through.
func (s *Store) expire(ctx context.Context, group int, ids []any) (int, error) {
	var reads []*command
	for _, id := range ids {
		if id, _ := id.(string); !s.isOpenHere(id) {
			reads = append(reads, plain(group, "hmget", s.keys.calls(group), id, id+"="))
		}
	}
	if len(reads) == 0 {
		return 0, nil
	}
	if err := s.run(ctx, reads...); err != nil {
		return 0, err
	}
	var endings []ending
	var unread error
	for _, read := range reads {
		c, err := s.lapsedCall(group, read)
		if err != nil {
			unread = err
			continue
		}
		for i := range c.tickets {
			endings = append(endings, ending{
				Settlement: meter.Settlement{Charge: meter.Release}, ticket: &c.tickets[i], parts: c.tickets[i].holds,
			})
		}
	}
	for len(endings) > 0 {
		chunk := endings[:chunkSize(endings)]
		endings = endings[len(chunk):]
		if _, err := s.apply(ctx, chunk, 0); err != nil {
			return 0, err
		}
	}
	return len(reads), unread
}

func (s *Store) isOpenHere(id string) (open bool) {
	for _, sh := range s.allShards() {
		sh.settler.locked(func() { open = open || sh.settler.open[id] != nil })
	}
	return open
}

// lapsedCall rebuilds a call from its flags and its manifest. One that holds nothing gets a ticket that only ends it.
func (s *Store) lapsedCall(group int, read *command) (*call, error) {
	if len(read.list()) != 2 {
		return nil, errBadReply
	}
	c := &call{shard: s.shardOf(group), group: group, lapsed: true}
	c.id, _ = read.args[2].(string)
	if flags, ok := read.list()[0].(string); ok {
		c.flags = []byte(flags)
	}
	if allEnded(c.flags) {
		c.tickets = []ticket{{call: c, claim: &meter.Claim{}}}
		return c, nil
	}
	manifest, _ := read.list()[1].(string)
	month, claims, err := readManifest(manifest, len(c.flags))
	if err != nil {
		return nil, err
	}
	c.period = &meter.Period{Month: month}
	for i, claim := range claims {
		c.tickets = append(c.tickets, ticket{call: c, index: i, claim: claim, holds: c.flags[i] - '0'})
	}
	return c, nil
}
