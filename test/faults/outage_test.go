package faults

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
	"github.com/quotagate/quotagate/internal/testenv/fault"
)

// quickestRefusal makes requests at once that must all get 503. The quickest is the least delayed by a busy machine.
func quickestRefusal(t *testing.T, request func() reply) time.Duration {
	replies, quickest := make([]reply, 8), testenv.Patience
	var clients sync.WaitGroup
	for i := range replies {
		clients.Go(func() { replies[i] = request() })
	}
	clients.Wait()
	for _, r := range replies {
		r.unavailable(t)
		quickest = min(quickest, r.took)
	}
	return quickest
}

func TestFrozenRedisCostsOneTimeoutAndThenNone(t *testing.T) {
	onEachTopology(t, func(t *testing.T, _ string, start starter) {
		const timeout = time.Second
		b, d := newBackend(t), start(t)
		// Frozen sentinels start no failover, and the gateway must not wait on them either.
		nodes := append(d.Sentinels, d.Nodes...)
		g := testenv.StartGateway(t, configFor(b, d.URL, "store_timeout 1s", "units 100"))
		awaitStatus(t, 200, func() reply { return ready(g) })
		key, uncached := keyFor(g, "alice"), keyFor(g, "bob")
		awaitStatus(t, 200, func() reply { return get(g, key) })

		for _, node := range nodes {
			node.Freeze()
		}
		lookUp := make(chan reply)
		go func() { lookUp <- get(g, uncached) }()
		assert.Less(t, quickestRefusal(t, func() reply { return get(g, key) }), 2*timeout, "go-redis would wait 2 s or more")
		(<-lookUp).unavailable(t)

		awaitStatus(t, 503, func() reply { return ready(g) })
		assert.Less(t, quickestRefusal(t, func() reply { return get(g, key) }), timeout, "the breaker is open")
		assert.Less(t, quickestRefusal(t, func() reply { return get(g, uncached) }), timeout, "the breaker is open")
		assert.EqualValues(t, 1, b.arrived.Load())

		for _, node := range nodes {
			node.Thaw()
		}
		awaitStatus(t, 200, func() reply { return ready(g) })
		awaitStatus(t, 200, func() reply { return get(g, key) })
		awaitBilled(t, g, "user:alice", 2)
	})
}

func TestReadinessFollowsRedis(t *testing.T) {
	t.Parallel()
	d := testenv.Redis(t)
	d.Nodes[0].Kill()
	g := testenv.StartGateway(t, configFor(newBackend(t), d.URL, "", "units 100"))
	ready(g).is(t, 503)

	d.Nodes[0].Restart()
	awaitStatus(t, 200, func() reply { return ready(g) })
	get(g, keyFor(g, "alice")).is(t, 200)

	d.Nodes[0].Kill()
	awaitStatus(t, 503, func() reply { return ready(g) })
}

func TestRedisThatEvictsOrIsFull(t *testing.T) {
	t.Parallel()
	b, d := newBackend(t), testenv.Redis(t, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
	g := testenv.StartGateway(t, configFor(b, d.URL, "", "units 100\nlimit api_key 10/1h"))
	require.Eventually(t, func() bool { return strings.Contains(g.Log(), "maxmemory-policy allkeys-lru") },
		testenv.Patience, 20*time.Millisecond)
	key := keyFor(g, "alice")
	get(g, key).is(t, 200)

	fault.Do(t, d.Nodes[0], "CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1")
	get(g, key).unavailable(t)
	fault.Do(t, d.Nodes[0], "CONFIG", "SET", "maxmemory", "0")

	assert.Equal(t, 8, get(g, key).is(t, 200).number(t, "RateLimit-Remaining"))
	awaitBilled(t, g, "user:alice", 2)
}

func TestGatewayRefusesANewerFormat(t *testing.T) {
	t.Parallel()
	d := testenv.Redis(t)
	g, node := testenv.StartGateway(t, configFor(newBackend(t), d.URL, "", "units 100")), d.Nodes[0]
	awaitStatus(t, 200, func() reply { return ready(g) })
	g.Stop()
	markers := node.Client.Keys(t.Context(), "*:format").Val()
	require.NotEmpty(t, markers)
	for _, marker := range markers {
		fault.Do(t, node, "SET", marker, "2:later")
	}
	writes := fault.Info(node, "persistence", "rdb_changes_since_last_save")

	result := g.Run("run", "--config", g.ConfigFile)

	assert.NotZero(t, result.Code)
	assert.Contains(t, result.Stderr, "newer format")
	assert.Equal(t, writes, fault.Info(node, "persistence", "rdb_changes_since_last_save"))
}

func TestRevocationSurvivesItsPrimary(t *testing.T) {
	t.Parallel()
	d := testenv.Sentinel(t)
	g := testenv.StartGateway(t, configFor(newBackend(t), d.URL, "", "units 100"))
	kept, revoked := keyFor(g, "alice"), g.CreateKey(testenv.KeySpec{User: "alice"})
	g.Admin("POST", "/quotagate/keys/"+revoked.ID+"/revoke", nil, nil)

	d.Primary().Kill()

	awaitStatus(t, 200, func() reply { return get(g, kept) })
	assert.Contains(t, get(g, revoked.Secret).is(t, 401).body, "revoked_api_key")
}
