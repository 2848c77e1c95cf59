package redis

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	// replicaWaitMillis is how long a swap waits for a replica.
	replicaWaitMillis = 1000
	// maxSwapped bounds the swaps of one script call.
	maxSwapped = 200
)

var errNoReplica = unavailable(errors.New("the change is made, but no replica has confirmed it: make it again"))

func bytesOf(reply any) []byte {
	if text, ok := reply.(string); ok {
		return []byte(text)
	}
	return nil
}

// Get implements meter.Records.
func (s *Store) Get(ctx context.Context, kind meter.Kind, ids ...string) ([][]byte, error) {
	commands := make([]*command, len(ids))
	for i, id := range ids {
		p := meter.PartitionOf(id)
		commands[i] = plain(p, "hget", s.keys.records(p, kind), id)
	}
	if err := s.run(ctx, commands...); err != nil {
		return nil, err
	}
	values := make([][]byte, len(ids))
	for i, c := range commands {
		values[i] = bytesOf(c.reply)
	}
	return values, nil
}

// Watch implements meter.Records.
func (s *Store) Watch(ctx context.Context, kind meter.Kind, id string) ([]byte, meter.Stamp, error) {
	ctx, cancel := context.WithTimeout(ctx, s.opt.Timeout)
	defer cancel()
	p := meter.PartitionOf(id)
	stamp := s.partitions[p].generation.Stamp()
	marker, value := plain(p, "get", s.keys.marker(p)), plain(p, "hget", s.keys.records(p, kind), id)
	if err := s.run(ctx, marker, value); err != nil {
		return nil, meter.Stamp{}, err
	}
	return bytesOf(value.reply), s.partitions[p].observe(marker.text(), stamp), nil
}

// Swap implements meter.Records.
func (s *Store) Swap(ctx context.Context, swaps ...meter.Swap) ([]bool, error) {
	type place struct {
		partition int
		kind      meter.Kind
	}
	var commands []*command
	filling, indexes := map[place]*command{}, map[*command][]int{}
	for i, swap := range swaps {
		p := meter.PartitionOf(swap.ID)
		c := filling[place{p, swap.Kind}]
		if c == nil || len(indexes[c]) == maxSwapped {
			c = swapScript.command(p, []any{s.keys.records(p, swap.Kind), s.keys.index(p, swap.Kind), s.keys.marker(p)}, newMarker())
			filling[place{p, swap.Kind}], commands = c, append(commands, c)
		}
		c.args, indexes[c] = append(c.args, swap.ID, swap.Old, swap.New, swap.Announce), append(indexes[c], i)
	}
	err := s.runReplicated(ctx, commands)

	made := make([]bool, len(swaps))
	for _, c := range commands {
		for n, i := range indexes[c] {
			made[i] = n < len(c.list()) && c.list()[n] == int64(1)
			// A swap that failed may have been made all the same.
			if swaps[i].Announce && (made[i] || c.unsure) {
				s.partitions[c.partition].announce()
			}
		}
	}
	if err != nil {
		return nil, err
	}
	return made, nil
}

// runReplicated runs writes, and waits for a replica of each primary that has one.
func (s *Store) runReplicated(ctx context.Context, commands []*command) error {
	ctx, cancel := context.WithTimeout(ctx, 2*s.opt.patience())
	defer cancel()
	for len(commands) > 0 {
		var moved []*command
		for sh, group := range s.byShard(commands) {
			if err := sh.writeReplicated(ctx, group); err != nil {
				return err
			}
			moved = append(moved, slices.DeleteFunc(group, func(c *command) bool { return !c.redirected })...)
		}
		// WAIT covers one connection, so a write that was redirected is made again once the slots are known.
		if commands = moved; len(moved) > 0 {
			select {
			case <-ctx.Done():
				return errNoReplica
			case <-time.After(pollEvery):
			}
		}
	}
	return nil
}

func (sh *shard) writeReplicated(ctx context.Context, commands []*command) error {
	replication, err := sh.info(ctx, "replication")
	if err != nil {
		return err
	}
	wait := plain(0, "wait", 0, replicaWaitMillis)
	if hasOnlineReplica(replication) {
		wait.args[1] = 1
		commands = append(slices.Clip(commands), wait)
	}
	for _, c := range commands {
		// The source goes along if there is a WAIT: a second try after NOSCRIPT would come behind it.
		if c.redirected = false; c.script != nil && wait.args[1] == 1 {
			c.args[0], c.args[1] = "eval", c.script.source
		}
	}
	sh.exchange(ctx, commands)
	for _, c := range commands {
		if c.err != nil {
			return c.err
		}
	}
	if wait.reply == int64(0) {
		return errNoReplica
	}
	return nil
}

func hasOnlineReplica(replication map[string]string) bool {
	for name, value := range replication {
		if strings.HasPrefix(name, "slave") && strings.Contains(value, "state=online") {
			return true
		}
	}
	return false
}

// List implements meter.Records. Without a group the order is by partition, then by ID.
func (s *Store) List(ctx context.Context, kind meter.Kind, group, after string, limit int) ([]meter.Record, error) {
	var records []meter.Record
	for len(records) < limit {
		want := limit - len(records)
		ids, err := s.listIDs(ctx, kind, group, after, want)
		if err != nil {
			return nil, err
		}
		values, err := s.Get(ctx, kind, ids...)
		if err != nil {
			return nil, err
		}
		for i, id := range ids {
			if after = id; values[i] != nil { // else it was deleted between the two reads
				records = append(records, meter.Record{ID: id, Value: values[i]})
			}
		}
		if len(ids) < want {
			break
		}
	}
	return records, nil
}

func (s *Store) listIDs(ctx context.Context, kind meter.Kind, group, after string, limit int) (ids []string, err error) {
	read := func(commands ...*command) (enough bool, err error) {
		err = s.run(ctx, commands...)
		for _, c := range commands {
			for _, id := range c.list() {
				ids = append(ids, string(bytesOf(id)))
			}
		}
		return len(ids) >= limit, err
	}
	between := func(p int, above, below string) *command {
		return plain(p, "zrangebylex", s.keys.index(p, kind), above, below, "limit", 0, limit)
	}
	if group != "" {
		above := "[" + group + meter.Separator
		if after >= above[1:] {
			above = "(" + after
		}
		_, err = read(between(meter.PartitionOf(group), above, "("+group+string(meter.Separator[0]+1)))
		return ids, err
	}
	err = eachSpan(after, func(from, to int) (bool, error) {
		var commands []*command
		for p := from; p < to; p++ {
			above := "-"
			if after != "" && p == meter.PartitionOf(after) {
				above = "(" + after
			}
			commands = append(commands, between(p, above, "+"))
		}
		return read(commands...)
	})
	return ids[:min(len(ids), limit)], err
}
