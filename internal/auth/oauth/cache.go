package oauth

import (
	"sync"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	cacheShards = 64
	// entryBytes is about what an entry takes apart from its text: the map's slot and the caller.
	entryBytes = 384
	// evictionSample is how many entries are compared to choose one to drop.
	evictionSample = 8
)

// entry is the result of a look-up: a caller or a refusal. It is reused until stale, and of no use after expires.
type entry struct {
	caller         *meter.Caller
	refusal        error
	stale, expires time.Time
}

func (e entry) bytes() int {
	n := entryBytes
	if c := e.caller; c != nil {
		n += len(c.User) + len(c.Organization) + len(c.Client)
		for _, scope := range c.Scopes {
			const stringHeader = 16
			n += stringHeader + len(scope) + 1
		}
	}
	return n
}

// cache holds entries by token hash within a budget of bytes. It evicts by sampling and not by exact
// recency, so that a read writes nothing. Every entry in use is renewed when stale, which keeps it young.
type cache struct {
	shardBytes int
	shards     [cacheShards]shard
}

type shard struct {
	mu      sync.RWMutex
	entries map[[32]byte]entry
	bytes   int
}

func newCache(bytes int) *cache {
	c := &cache{shardBytes: bytes / cacheShards}
	for i := range c.shards {
		c.shards[i].entries = map[[32]byte]entry{}
	}
	return c
}

func (c *cache) shardOf(hash [32]byte) *shard { return &c.shards[hash[0]%cacheShards] }

func (c *cache) get(hash [32]byte) (entry, bool) {
	s := c.shardOf(hash)
	s.mu.RLock()
	e, ok := s.entries[hash]
	s.mu.RUnlock()
	return e, ok
}

func (c *cache) put(hash [32]byte, e entry, now time.Time) {
	s := c.shardOf(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(hash)
	s.sweep(now)
	for s.bytes+e.bytes() > c.shardBytes && len(s.entries) > 0 {
		s.evict()
	}
	s.entries[hash] = e
	s.bytes += e.bytes()
}

func (c *cache) remove(hash [32]byte) {
	s := c.shardOf(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(hash)
}

func (s *shard) remove(hash [32]byte) {
	if e, ok := s.entries[hash]; ok {
		s.bytes -= e.bytes()
		delete(s.entries, hash)
	}
}

// sweep drops the expired entries of a sample, so that memory follows the live tokens without a goroutine.
func (s *shard) sweep(now time.Time) {
	seen := 0
	for hash, e := range s.entries {
		if !now.Before(e.expires) {
			s.remove(hash)
		}
		if seen++; seen == evictionSample {
			return
		}
	}
}

// evict drops the stalest entry of a sample.
func (s *shard) evict() {
	var victim [32]byte
	var oldest time.Time
	seen := 0
	for hash, e := range s.entries {
		if seen == 0 || e.stale.Before(oldest) {
			victim, oldest = hash, e.stale
		}
		if seen++; seen == evictionSample {
			break
		}
	}
	s.remove(victim)
}
