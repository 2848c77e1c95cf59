package redis

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
)

// The fault tests share what is in this file.

const patience = testenv.Patience

// gateway is a store with a record of what it reported.
type gateway struct {
	*Store
	meter.NopObserver
	t *testing.T

	mu       sync.Mutex
	events   map[meter.Event]int
	warnings []string
}

// startGateway opens a store and waits for all of its shards. Unless set, its timeout is long enough for any machine.
func startGateway(t *testing.T, opt Options) *gateway {
	t.Helper()
	g := &gateway{t: t, events: map[meter.Event]int{}}
	if opt.Timeout == 0 {
		opt.Timeout = 20 * time.Second
	}
	opt.Warn = func(message string) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.warnings = append(g.warnings, message)
	}
	var err error
	g.Store, err = Open(opt)
	require.NoError(t, err)
	t.Cleanup(g.Abandon)
	g.useZone(time.UTC)
	g.awaitShards()
	return g
}

func (g *gateway) useZone(zone *time.Location) {
	g.Configure(meter.Settings{Calendar: meter.NewCalendar(zone), RetentionMonths: 13, Observer: g})
}

func (g *gateway) awaitShards() {
	g.t.Helper()
	testenv.WaitFor(g.t, "every shard to answer", func() error {
		for _, sh := range g.table.Load() {
			if err := sh.breaker.err(); err != nil {
				return err
			}
		}
		return nil
	})
}

func (g *gateway) Event(event meter.Event, n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.events[event] += n
}

func (g *gateway) counted(event meter.Event) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.events[event]
}

func (g *gateway) warned(text string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.ContainsFunc(g.warnings, func(warning string) bool { return strings.Contains(warning, text) })
}

// decide returns the verdict on a claim, which the store must give.
func (g *gateway) decide(claim *meter.Claim) meter.Verdict {
	g.t.Helper()
	var v meter.Verdict
	require.NoError(g.t, g.Admit(claim, &v, patience))
	return v
}

// hold returns the ticket of a claim that must be admitted.
func (g *gateway) hold(claim *meter.Claim) meter.Ticket {
	g.t.Helper()
	v := g.decide(claim)
	require.Equal(g.t, meter.Admitted, v.Outcome)
	return v.Ticket
}

// serve admits a claim and confirms it.
func (g *gateway) serve(claim *meter.Claim) error {
	var v meter.Verdict
	if err := g.Admit(claim, &v, patience); err != nil {
		return err
	}
	if v.Outcome != meter.Admitted {
		return fmt.Errorf("outcome %d", v.Outcome)
	}
	_, err := v.Ticket.Settle(confirmed(claim.Cost), patience)
	return err
}

// left returns how many requests fit in the claim's first counter.
func (g *gateway) left(claim *meter.Claim) int64 {
	g.t.Helper()
	peek := *claim
	peek.Peek = true
	return g.decide(&peek).Readings[0].Remaining
}

// awaitBalance waits until a ledger's month stands at these figures, and checks that its rows add up to them.
func (g *gateway) awaitBalance(ledger string, used, confirmed int64) {
	g.t.Helper()
	month := g.settings.Load().Calendar.At(g.Now()).Month
	testenv.WaitFor(g.t, "the balance of "+ledger, func() error {
		balances, err := g.Balances(context.Background(), month, ledger)
		if err != nil {
			return err
		}
		if want := (meter.Balance{Used: used, Confirmed: confirmed}); balances[0] != want {
			return fmt.Errorf("it is %+v, not %+v", balances[0], want)
		}
		rows, err := g.Rows(context.Background(), month, ledger)
		if err != nil {
			return err
		}
		var units int64
		for _, row := range rows[0] {
			units += row.Units
		}
		assert.Equal(g.t, confirmed, units, "units in the rows of %s", ledger)
		return nil
	})
}

func confirmed(cost int64) meter.Settlement {
	return meter.Settlement{Charge: meter.Confirm, Cost: cost, Finish: true}
}

// costing returns a claim on a ledger without an allowance. A per limit's subject is the text behind a colon.
func costing(ledger string, cost int64, limits ...string) *meter.Claim {
	claim := &meter.Claim{
		Ledger: ledger, Credential: "key_1", Operation: "things GET /things", Cost: cost,
		Budget: &meter.Budget{Units: meter.Unlimited},
	}
	for _, text := range limits {
		text, subject, _ := strings.Cut(text, ":")
		limit, err := meter.ParseLimit(text)
		if err != nil {
			panic(err)
		}
		claim.Counters = append(claim.Counters, meter.Counter{Rule: meter.NewRule(limit, "plan"), Subject: subject})
	}
	return claim
}

// traffic is requests of cost 1 that go on in the background, one after another for each ledger.
type traffic struct {
	t       *testing.T
	done    atomic.Bool
	workers sync.WaitGroup
	total   atomic.Int64
	served  []int64
}

// startTraffic expects that no request fails.
func (g *gateway) startTraffic(ledgers []string, limits ...string) *traffic {
	tr := &traffic{t: g.t, served: make([]int64, len(ledgers))}
	for i, ledger := range ledgers {
		tr.workers.Go(func() {
			for claim := costing(ledger, 1, limits...); !tr.done.Load(); tr.total.Add(1) {
				if assert.NoError(g.t, g.serve(claim)) {
					tr.served[i]++
				} else {
					tr.done.Store(true)
				}
			}
		})
	}
	g.t.Cleanup(func() { tr.stop() })
	return tr
}

// awaitMore waits for n more requests.
func (tr *traffic) awaitMore(n int64) {
	tr.t.Helper()
	want := tr.total.Load() + n
	require.Eventually(tr.t, func() bool { return tr.done.Load() || tr.total.Load() >= want }, patience, time.Millisecond)
}

// stop returns how many requests were served for each ledger.
func (tr *traffic) stop() []int64 {
	tr.done.Store(true)
	tr.workers.Wait()
	return tr.served
}

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}

// handClock is a time that only the test moves.
type handClock struct{ passed atomic.Int64 }

func (c *handClock) now() time.Time {
	return time.Date(2026, 7, 10, 12, 0, 0, 0, time.UTC).Add(time.Duration(c.passed.Load()))
}

func (c *handClock) advance(d time.Duration) { c.passed.Add(int64(d)) }

func onEachTopology(t *testing.T, test func(t *testing.T, d *testenv.Deployment)) {
	t.Parallel()
	for name, start := range map[string]func(testenv.T, ...string) *testenv.Deployment{
		"redis": testenv.Redis, "sentinel": testenv.Sentinel, "cluster": testenv.Cluster,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t))
		})
	}
}
