package redis

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
	"github.com/quotagate/quotagate/internal/testenv/fault"
)

func TestEvictingPolicyGetsAWarning(t *testing.T) {
	t.Parallel()
	g := startGateway(t, Options{URL: testenv.Redis(t, "--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru").URL})
	assert.Eventually(t, func() bool { return g.warned("maxmemory-policy volatile-lru") }, patience, 5*time.Millisecond)

	g = startGateway(t, Options{URL: testenv.Redis(t, "--maxmemory", "100mb").URL})
	assert.False(t, g.warned("maxmemory"))
}

func TestFullRedisRefusesWholeAndStillSettles(t *testing.T) {
	t.Parallel()
	d := testenv.Redis(t)
	g, node := startGateway(t, Options{URL: d.URL, Lease: time.Hour}), d.Nodes[0]
	inFlight := g.hold(holdingAll("org:a"))

	fault.Do(t, node, "CONFIG", "SET", "maxmemory", "1")
	before := dumpOf(t, node)
	for _, claim := range []*meter.Claim{holdingAll("org:b"), costing("org:a", 1), costing("org:a", 0, "api_key 10/1h")} {
		err := g.Admit(claim, new(meter.Verdict), patience)
		require.ErrorIs(t, err, meter.ErrUnavailable)
		assert.ErrorContains(t, err, "maxmemory")
	}
	_, err := g.Swap(t.Context(), meter.Swap{Kind: "key", ID: "k", New: []byte("{}")})
	require.ErrorIs(t, err, meter.ErrUnavailable)
	assert.Equal(t, before, dumpOf(t, node))

	_, err = inFlight.Settle(confirmed(3), patience)
	require.NoError(t, err)
	g.awaitBalance("org:a", 3, 3)

	fault.Do(t, node, "CONFIG", "SET", "maxmemory", "0")
	g.hold(holdingAll("org:b"))
}

func TestRedisThatRefusesEverythingIsNotReady(t *testing.T) {
	t.Parallel()
	d := testenv.Redis(t)
	g := startGateway(t, Options{URL: d.URL})

	fault.Do(t, d.Nodes[0], "ACL", "SETUSER", "default", "resetkeys")
	require.Eventually(t, func() bool { return g.warned("NOPERM") }, patience, 5*time.Millisecond)
	assert.ErrorIs(t, g.Ready(), meter.ErrUnavailable)

	fault.Do(t, d.Nodes[0], "ACL", "SETUSER", "default", "allkeys")
	testenv.WaitFor(t, "the store to be ready again", g.Ready)
}

// documentedUser returns the arguments of ACL SETUSER for a `user` line of the manual, with the password "secret".
func documentedUser(t *testing.T, name string) []string {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "redis.md"))
	require.NoError(t, err)
	line := regexp.MustCompile(`(?m)^user (` + name + ` .*)$`).FindSubmatch(manual)
	require.NotNil(t, line, "the manual has no user %s", name)
	return strings.Fields(strings.Replace(string(line[1]), ">PASSWORD", ">secret", 1))
}

func addUser(t *testing.T, nodes []*testenv.Node, words []string) {
	command := []any{"ACL", "SETUSER"}
	for _, word := range words {
		command = append(command, word)
	}
	for _, node := range nodes {
		fault.Do(t, node, command...)
	}
}

func TestDocumentedACLIsEnough(t *testing.T) {
	onEachTopology(t, func(t *testing.T, d *testenv.Deployment) {
		addUser(t, d.Nodes, documentedUser(t, "quotagate"))
		url := strings.Replace(d.URL, "://", "://quotagate:secret@", 1)
		if len(d.Sentinels) > 0 {
			addUser(t, d.Sentinels, documentedUser(t, "quotagate-sentinel"))
			url += "/1?sentinel_username=quotagate-sentinel&sentinel_password=secret"
		}
		g := useEverything(t, url)
		if g.cluster != nil {
			traffic := g.startTraffic([]string{"org:moving"})
			traffic.awaitMore(10)
			fault.MoveSlot(t, d, fault.SlotOf(t, d, g.keys.marker(meter.PartitionOf("org:moving"))))
			traffic.awaitMore(10)
			traffic.stop()
		}
		for _, node := range append(d.Nodes, d.Sentinels...) {
			assert.Empty(t, fault.Do(t, node, "ACL", "LOG"), "denied on %s", node.Addr)
		}
	})
}

func TestDocumentedACLHasNothingToSpare(t *testing.T) {
	t.Parallel()
	d, user := testenv.Redis(t), documentedUser(t, "quotagate")
	addUser(t, d.Nodes, user)
	useEverything(t, "redis://quotagate:secret@"+d.Nodes[0].Addr+"/1")

	// These serve only where there is a replica or a Cluster.
	elsewhere := map[string]bool{"wait": true, "cluster|slots": true, "cluster|shards": true, "command": true, "asking": true}
	for _, word := range user {
		if command, ok := strings.CutPrefix(word, "+"); ok && !elsewhere[command] {
			assert.NotEmpty(t, fault.Info(d.Nodes[0], "commandstats", "cmdstat_"+command), "%s is never used", command)
		}
	}
}

// useEverything makes a store send every command that it has.
func useEverything(t *testing.T, url string) *gateway {
	var clock handClock
	g, ctx := startGateway(t, Options{URL: url, Clock: clock.now}), t.Context()
	month := meter.NewCalendar(time.UTC).At(clock.now()).Month
	noError := func(_ any, err error) { t.Helper(); require.NoError(t, err) }

	for _, subject := range numbered("", 260) { // enough counters to have them pruned
		require.NoError(t, g.serve(costing("org:a", 0, "api_key 10/1h:"+subject)))
	}
	claim := holdingAll("org:a")
	noError(g.hold(claim).Settle(meter.Settlement{Charge: meter.Release, Finish: true}, patience))
	noError(g.hold(claim).Settle(meter.Settlement{Charge: meter.Confirm, Cost: 3, Finish: true, Answer: []byte("ok")}, patience))
	require.Equal(t, meter.Replayed, g.decide(claim).Outcome)
	require.NoError(t, g.serve(costing("org:a", 1, "endpoint 10/1h per room_id:7")))

	noError(g.Swap(ctx, meter.Swap{Kind: "key", ID: "k", New: []byte("{}"), Announce: true}))
	noError(g.List(ctx, "key", "", "", 10))
	_, _, err := g.Watch(ctx, "key", "k")
	require.NoError(t, err)
	noError(g.Guard(ctx, "192.0.2.1", 10, time.Minute, true))
	require.NoError(t, g.AddRows(ctx, "id", month, "org:a", []meter.Row{{Day: 1, Credential: "k", Requests: 1, Units: 1}}))
	g.CountRefusal(month, "org:a", "units")
	noError(g.Refusals(ctx, month, "org:a"))
	noError(g.Months(ctx))
	require.NoError(t, g.Sweep(ctx))
	g.awaitBalance("org:a", 5, 5)
	return g
}

func TestPrefixesKeepStoresApart(t *testing.T) {
	t.Parallel()
	d := testenv.Redis(t)
	one, two := startGateway(t, Options{URL: d.URL, Prefix: "one"}), startGateway(t, Options{URL: d.URL, Prefix: "two"})
	claim := costing("org:a", 1, "api_key 1/1h")
	require.NoError(t, one.serve(claim))
	require.NoError(t, two.serve(claim))
	_, err := one.Guard(t.Context(), "192.0.2.1", 10, time.Hour, true)
	require.NoError(t, err)

	one.awaitBalance("org:a", 1, 1)
	for _, key := range d.Nodes[0].Client.Keys(t.Context(), "*").Val() {
		assert.Regexp(t, `^(one|two):`, key)
	}
}
