package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	connections = 64
	// perHour is each limit's count, which no run reaches.
	perHour = 100_000_000

	core   = "core"
	extras = "extras"
)

// front is what stands before the backend.
type front int

const (
	quotagate front = iota
	bareProxy
	headersAlone
	baseline
	limitReq
	// redisAlone has no gateway, for calls of redis_rate from here.
	redisAlone
)

// setup is a gateway with a store of its own, and the requests that it gets. Equal setups are started once.
type setup struct {
	front             front
	embedded, cluster bool
	// delay is added to each reply of Redis.
	delay    time.Duration
	validate bool
	// exhausted gives each key one request, which the warm-up spends.
	exhausted bool
	// stored is how many keys the store has, if that is more than the traffic uses.
	stored  int
	traffic traffic
}

type scenario struct {
	name, group, about string
	// with are the scenarios that it is compared with.
	with  []string
	setup setup
	load  func(*bench, *rig, time.Duration) sample
}

var (
	reads  = traffic{keys: 1000, organizations: 100}
	writes = traffic{keys: 1000, organizations: 100, write: true}
	keyed  = traffic{keys: 1000, organizations: 100, write: true, idempotent: true}
	tokens = traffic{keys: 1000, organizations: 100, tokens: true}
)

// scenarios are in the order of the first round, with each close to what it is compared with.
var scenarios = []scenario{
	{"flood", core, "429s: every key has spent its limit", []string{"bare"}, setup{exhausted: true, traffic: reads}, saturate},
	{"headers", core, "constant headers like ours, and no metering", []string{"bare"}, setup{front: headersAlone, traffic: reads}, saturate},
	{"embedded", core, "the embedded store", []string{"bare"}, setup{embedded: true, traffic: reads}, saturate},
	{"bare", "", "reverse_proxy alone", nil, setup{front: bareProxy, traffic: reads}, saturate},
	{"redis", core, "five limits, units and usage rows on Redis", []string{"bare"}, setup{traffic: reads}, saturate},
	{"hot", core, "all keys in one organization", []string{"redis"}, setup{traffic: traffic{keys: 1000, organizations: 1}}, saturate},
	{"active", core, "100,000 active keys in 10,000 organizations", []string{"redis"}, setup{traffic: traffic{keys: 100_000, organizations: 10_000}}, saturate},
	{"baseline", core, "a look-up, five redis_rate calls and an INCRBY", []string{"redis"}, setup{front: baseline, traffic: reads}, saturate},
	{"redis_rate", core, "single redis_rate calls from 64 goroutines", []string{"redis"}, setup{front: redisAlone, traffic: reads}, callRedisRate(connections)},
	{"nginx", core, "nginx with one limit_req and one worker", []string{"bare"}, setup{front: limitReq, traffic: reads}, saturate},

	{"latency-bare", "", "reverse_proxy alone, on one connection", nil, setup{front: bareProxy, traffic: reads}, oneConnection},
	{"latency", core, "Redis, on one connection", []string{"latency-bare", "latency-call"}, setup{traffic: reads}, oneConnection},
	{"latency-call", "", "redis_rate calls from one goroutine", nil, setup{front: redisAlone, traffic: reads}, callRedisRate(1)},
	{"latency-embedded", core, "the embedded store, on one connection", []string{"latency-bare", "latency-call"}, setup{embedded: true, traffic: reads}, oneConnection},
	{"latency-baseline", core, "the baseline, on one connection", []string{"latency-bare", "latency-call"}, setup{front: baseline, traffic: reads}, oneConnection},
	{"p99-bare", "", "reverse_proxy alone, at half of its top rate", nil, setup{front: bareProxy, traffic: reads}, openLoop},
	{"p99", core, "Redis, at half of bare's top rate", []string{"bare", "p99-bare"}, setup{traffic: reads}, openLoop},

	{"stored", extras, "1,000,000 stored keys, 1,000 of them active", []string{"redis"}, setup{stored: 1_000_000, traffic: reads}, saturate},
	{"cluster", extras, "a Cluster of three shards", []string{"bare"}, setup{cluster: true, traffic: reads}, saturate},
	{"delay-1ms", extras, "1 ms of delay to Redis", []string{"bare"}, setup{delay: time.Millisecond, traffic: reads}, saturate},
	{"delay-5ms", extras, "5 ms of delay to Redis", []string{"bare"}, setup{delay: 5 * time.Millisecond, traffic: reads}, saturate},
	{"keyed-bare", "", "reverse_proxy alone, writes with an Idempotency-Key", nil, setup{front: bareProxy, traffic: keyed}, saturate},
	{"idempotent", extras, "writes, each with a new Idempotency-Key", []string{"keyed-bare"}, setup{traffic: keyed}, saturate},
	{"write-bare", "", "reverse_proxy alone, writes", nil, setup{front: bareProxy, traffic: writes}, saturate},
	{"validate", extras, "writes with validate", []string{"write-bare"}, setup{validate: true, traffic: writes}, saturate},
	{"token-bare", "", "reverse_proxy alone, with tokens", nil, setup{front: bareProxy, traffic: tokens}, saturate},
	{"tokens", extras, "introspected tokens, cached for 30 s", []string{"token-bare"}, setup{traffic: tokens}, saturate},
}

func scenarioNamed(name string) scenario {
	return scenarios[slices.IndexFunc(scenarios, func(s scenario) bool { return s.name == name })]
}

// pick returns the scenarios that a list names, and those together with what they are compared with.
func pick(list string) (named, needed []scenario, err error) {
	wanted := map[string]bool{}
	for word := range strings.FieldsFuncSeq(list, func(c rune) bool { return c == ',' }) {
		before := len(named)
		for _, s := range scenarios {
			if word == s.name || word == s.group || word == "all" {
				named = append(named, s)
				for _, name := range append([]string{s.name}, s.with...) {
					wanted[name] = true
				}
			}
		}
		if len(named) == before {
			return nil, nil, fmt.Errorf("unknown scenario %q: -help lists them", word)
		}
	}
	return named, slices.DeleteFunc(slices.Clone(scenarios), func(s scenario) bool { return !wanted[s.name] }), nil
}
