package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	pollEvery        = 250 * time.Millisecond
	retireAfterPolls = 40
	inspectEvery     = time.Minute
)

// partition is what this node knows of a partition's marker, "VERSION:RANDOM". Every announced change writes a new
// one. Polling it needs no notification that could be missed, and also notices a flush or a failover that lost data.
type partition struct {
	mu         sync.Mutex
	marker     string
	seen       time.Time
	generation meter.Generation
}

func newMarker() string { return strconv.Itoa(meter.FormatVersion) + ":" + rand.Text()[:16] }

// observe takes in a marker that was read after stamp was taken, and returns the stamp for what was read with it.
func (p *partition) observe(marker string, stamp meter.Stamp) meter.Stamp {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.seen = time.Now()
	if marker == p.marker {
		return stamp
	}
	undisturbed := stamp.Fresh()
	p.marker = marker
	p.generation.Advance()
	if undisturbed {
		return p.generation.Stamp()
	}
	return stamp
}

// announce makes the stamps lapse now, those of reads under way included.
func (p *partition) announce() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.generation.Advance()
}

func (p *partition) lapseAfter(trust time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.seen) > trust {
		p.generation.Advance()
	}
}

// watcher is the poll's state for one shard.
type watcher struct {
	polling   atomic.Bool
	warned    atomic.Bool
	idlePolls int
	inspected time.Time
	eviction  string
}

func (s *Store) pollLoop() { s.every(pollEvery, func() { s.poll() }) }

// poll starts a look at each shard that has none under way, so that a frozen one delays no other.
func (s *Store) poll() *sync.WaitGroup {
	if s.cluster != nil {
		ctx, cancel := context.WithTimeout(s.ctx, s.opt.Timeout)
		s.mapShards(ctx)
		cancel()
	}
	owned := map[*shard][]int{}
	for p, sh := range s.table.Load() {
		owned[sh] = append(owned[sh], p)
		s.partitions[p].lapseAfter(s.opt.Trust)
	}
	var done sync.WaitGroup
	for sh, partitions := range owned {
		if sh.client == nil || sh.watcher.polling.Swap(true) {
			continue
		}
		done.Add(1)
		s.workers.Go(func() {
			defer done.Done()
			defer sh.watcher.polling.Store(false)
			sh.poll(partitions)
		})
	}
	return &done
}

func (sh *shard) poll(partitions []int) {
	s := sh.store
	ctx, cancel := context.WithTimeout(s.ctx, s.opt.Timeout)
	defer cancel()
	if err := sh.readMarkers(ctx, partitions); err != nil {
		if s.cluster != nil {
			s.cluster.ReloadState(ctx)
		}
		// A Redis that refuses a plain read (loading, cluster down, a changed password) would refuse every request.
		var refusal goredis.Error
		if s.ctx.Err() == nil && (sh.breaker.err() != nil || errors.As(err, &refusal) && !isRedirect(refusal)) {
			sh.trip(err)
		}
		return
	}
	if sh.breaker.close() && sh.watcher.warned.Swap(false) {
		s.opt.Warn(fmt.Sprintf("Redis at %s answers again", sh.name))
		sh.watcher.inspected = time.Time{}
	}
	if time.Since(sh.watcher.inspected) > inspectEvery {
		sh.watcher.inspected = time.Now()
		sh.inspect(ctx)
	}
}

func (sh *shard) readMarkers(ctx context.Context, partitions []int) error {
	s := sh.store
	commands := []*command{plain(0, "time")}
	for i, p := range partitions {
		if i == 0 || s.cluster != nil {
			commands = append(commands, plain(p, "mget"))
		}
		last := commands[len(commands)-1]
		last.args = append(last.args, s.keys.marker(p))
	}
	sh.send(ctx, commands)
	var markers []any
	for _, c := range commands {
		if c.err != nil {
			return c.err
		}
		markers = append(markers, c.list()...)
	}
	if len(markers) != 2+len(partitions) {
		return errBadReply
	}
	s.learnTime(parseInt(markers[0])*1000 + parseInt(markers[1])/1000)

	var missing []*command
	for i, p := range partitions {
		marker, _ := markers[2+i].(string)
		if marker == "" {
			marker = newMarker()
			missing = append(missing, plain(p, "setnx", s.keys.marker(p), marker))
		}
		if version, _, _ := strings.Cut(marker, ":"); version != strconv.Itoa(meter.FormatVersion) {
			err := unavailable(fmt.Errorf("%w: Redis holds version %.20s and this release reads version %d; upgrade quotagate",
				meter.ErrNewerFormat, version, meter.FormatVersion))
			sh.trip(err)
			return err
		}
		s.partitions[p].observe(marker, meter.Stamp{})
	}
	if len(missing) > 0 {
		sh.send(ctx, missing) // if this fails, the next poll finds them missing again
	}
	return nil
}

// inspect warns of a Redis that may throw counts away.
func (sh *shard) inspect(ctx context.Context) {
	memory, err := sh.info(ctx, "memory")
	if err != nil {
		return
	}
	policy := memory["maxmemory_policy"]
	if memory["maxmemory"] == "0" || policy == "noeviction" {
		policy = ""
	}
	if policy != "" && policy != sh.watcher.eviction {
		sh.store.opt.Warn(fmt.Sprintf("Redis at %s has maxmemory and maxmemory-policy %s, so it may delete keys and usage: "+
			"set maxmemory-policy noeviction", sh.name, policy))
	}
	sh.watcher.eviction = policy
}

func (sh *shard) info(ctx context.Context, section string) (map[string]string, error) {
	c := plain(0, "info", section)
	sh.exchange(ctx, []*command{c})
	fields := map[string]string{}
	for line := range strings.Lines(c.text()) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields, c.err
}

// parseInt reads a number that Redis sent as text. What is absent is 0.
func parseInt(reply any) int64 {
	text, _ := reply.(string)
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}
