package fallback

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/store/redis"
	st "github.com/quotagate/quotagate/internal/store/storetest"
	"github.com/quotagate/quotagate/internal/testenv"
)

// durable makes a killed Redis keep all that it has acknowledged.
var durable = []string{"--appendfsync", "always"}

func redisSite(d *testenv.Deployment) st.Site {
	return func(t *testing.T, now func() time.Time) func() meter.Store {
		return func() meter.Store {
			s, err := redis.Open(redis.Options{URL: d.URL, Timeout: 5 * time.Second, Clock: now})
			require.NoError(t, err)
			return s
		}
	}
}

func awaitPrimary(w *st.World) {
	testenv.WaitFor(w.T, "Redis", w.Store.(*Store).Store.Ready)
}

// kill stops a node as a crash would, without a last replay or flush.
func kill(w *st.World) {
	s := w.Store.(*Store)
	s.closed.Store(true)
	s.stop()
	s.workers.Wait()
	s.Store.(faulty).Store.(*redis.Store).Abandon()
	w.NoError(s.journal.db.Close())
}

func TestRedisDiesAndReturns(t *testing.T) {
	d := testenv.Redis(t, durable...)
	w := st.NewWorld(t, over(redisSite(d), &faults{}))
	awaitPrimary(w)
	claim := st.Claim(2, st.Units(20), st.Limit("api_key 8/1m", "a"))
	w.Calls(2, claim)
	w.Flush()
	inFlight := w.Admit(claim)

	d.Nodes[0].Kill()
	admitted, last := w.Calls(10, claim)
	w.Equal(5, admitted)
	w.EqualValues(16, last.Used)
	w.Settle(inFlight, st.Confirm(2))
	w.NoError(w.Store.Ready())
	w.ErrorIs(admitError(w, st.Claim(1, st.Idempotent("k", "r"))), meter.ErrUnavailable)
	for _, want := range []time.Duration{0, time.Minute} {
		wait, err := w.Store.Guard(t.Context(), "192.0.2.1", 1, time.Minute, true)
		w.NoError(err)
		w.Equal(want, wait)
	}

	d.Nodes[0].Restart()
	w.Await("the journal to empty by itself", func() bool {
		owed := w.Store.(*Store).engine.Owed(st.Month, claim)
		return owed.Ledger == 0 && w.Store.Flush(t.Context()) == nil
	})
	w.Billed(st.Month, st.Acme, 16, 0)
	admitted, _ = w.Calls(10, claim)
	w.Equal(2, admitted)
}

func TestTheNodeDiesDuringTheOutage(t *testing.T) {
	d := testenv.Redis(t, durable...)
	w := st.NewWorld(t, over(redisSite(d), &faults{}))
	awaitPrimary(w)
	w.Call(st.Claim(1, st.Units(20)))
	w.Flush()

	d.Nodes[0].Kill()
	w.Call(st.Claim(7, st.Units(20)))
	w.Await("the journal", func() bool { return journalOf(w).rows.Load() == 1 })
	kill(w)

	w = w.Another()
	w.ErrorIs(admitError(w, st.Claim(1, st.Units(20))), meter.ErrUnavailable, "the balance died with the node")
	d.Nodes[0].Restart()
	w.Await("the journal to empty by itself", func() bool { return journalOf(w).rows.Load() == 0 })
	w.Billed(st.Month, st.Acme, 8, 0)
}

func TestADeadShardHoldsUpNoOtherLedger(t *testing.T) {
	d, f := testenv.Cluster(t, durable...), &faults{}
	w := st.NewWorld(t, over(redisSite(d), f))
	awaitPrimary(w)
	var live, dead []string
	f.fail(meter.ErrUnavailable)
	for i := range 60 {
		ledger := fmt.Sprint("org:", i)
		switch p := meter.PartitionOf(ledger); { // the first shard ends within partition 85
		case p < 85:
			dead = append(dead, ledger)
		case p > 85:
			live = append(live, ledger)
		default:
			continue
		}
		w.Call(st.Claim(3, st.Ledger(ledger)))
	}
	w.NoError(w.Store.(*Store).drain())

	d.Nodes[0].Kill()
	f.mend()
	w.Await("the live shards' ledgers", func() bool { return len(journalOf(w).books()) == len(dead) })
	for _, ledger := range live {
		w.False(journalOf(w).has(book{st.Month, ledger}))
	}
	w.Call(st.Claim(3, st.Ledger(live[0])))
	w.Call(st.Claim(3, st.Ledger(dead[0])))
	w.Equal(len(live)+len(dead)+1, w.Heard.Count(meter.EventServedLocally))

	d.Nodes[0].Restart()
	testenv.WaitFor(t, "the rest", func() error { return w.Store.Flush(t.Context()) })
	for _, ledgers := range [][]string{live, dead} {
		w.Billed(st.Month, ledgers[0], 6, 0)
		for _, ledger := range ledgers[1:] {
			w.Billed(st.Month, ledger, 3, 0)
		}
	}
}
