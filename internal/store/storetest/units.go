package storetest

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/meter"
)

// stampede makes n claims at once, spread over the nodes, and returns how many got each outcome.
// What is admitted stays open.
func stampede(n int, claim *meter.Claim, nodes ...*World) map[meter.Outcome]int {
	var counts [meter.Conflict + 1]atomic.Int64
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			w := nodes[i%len(nodes)]
			var v meter.Verdict
			if assert.NoError(w.T, w.Store.Admit(claim, &v, Patience)) {
				counts[v.Outcome].Add(1)
			}
		})
	}
	calls.Wait()
	outcomes := map[meter.Outcome]int{}
	for outcome := range meter.Conflict + 1 {
		if count := counts[outcome].Load(); count > 0 {
			outcomes[outcome] = int(count)
		}
	}
	return outcomes
}

var unitCases = []testCase{
	{"a reservation is confirmed or released", func(w *World) {
		first, second := w.Admit(Claim(3)), w.Admit(Claim(4))
		w.Equal([]int64{3, 7}, []int64{first.Used, second.Used})
		w.Billed(Month, Acme, 0, 7)
		w.EqualValues(3, w.Settle(second, Release()))
		w.EqualValues(3, w.Settle(first, Confirm(3)))
		w.Billed(Month, Acme, 3, 0)
	}},
	{"a reservation ends once", func(w *World) {
		confirmed, released := w.Admit(Claim(3)), w.Admit(Claim(4))
		w.Settle(confirmed, Confirm(3))
		w.Settle(released, Release())
		for _, again := range []meter.Settlement{Confirm(3), Confirm(9), Release()} {
			w.Settle(confirmed, again)
			w.Settle(released, again)
		}
		w.Billed(Month, Acme, 3, 0)
		w.EqualValues(1, w.Rows(Month, Acme)[0].Requests)
	}},
	{"a cost passes only whole", func(w *World) {
		w.Call(Claim(8, Units(10)))
		v := w.Expect(meter.OutOfUnits, Claim(3, Units(10), Limit("api_key 5/1m", "a")))
		w.True(v.Short)
		w.EqualValues(8, v.Used)
		w.Equal(meter.Reading{Remaining: 5, Reset: time.Minute}, v.Readings[0])
		w.EqualValues(10, w.Expect(meter.Admitted, Claim(2, Units(10))).Used)
		w.Expect(meter.OutOfUnits, Claim(1, Units(10)))
	}},
	{"ten units admit ten of fifty calls at once", func(w *World) {
		w.Equal(map[meter.Outcome]int{meter.Admitted: 10, meter.OutOfUnits: 40}, stampede(50, Claim(1, Units(10)), w))
		w.Billed(Month, Acme, 0, 10)
	}},
	{"units refuse before limits", func(w *World) {
		claim := Claim(1, Units(1), Limit("api_key 1/1m", "a"))
		w.Call(claim)
		w.True(w.Expect(meter.OutOfUnits, claim).Readings[0].Full)
	}},
	{"the backend's cost counts, even past the allowance", func(w *World) {
		w.EqualValues(1, w.Settle(w.Admit(Claim(3, Units(10))), Confirm(1)))
		w.EqualValues(26, w.Settle(w.Admit(Claim(3, Units(10))), Confirm(25)))
		w.Expect(meter.OutOfUnits, Claim(1, Units(10)))
		w.False(w.Expect(meter.Admitted, Claim(0, Units(10), Cap(0))).Short, "cost 0 always passes")
		w.Billed(Month, Acme, 26, 0)
	}},
	{"overage and the month's top-ups raise the ceiling", func(w *World) {
		claim := Claim(1)
		claim.Budget = &meter.Budget{Units: 2, Overage: 3, TopUps: map[meter.Month]int64{Month: 4, Month - 1: 100}}
		admitted, _ := w.Calls(12, claim)
		w.Equal(9, admitted)
		w.At("2026-08-01T00:00:00Z")
		admitted, _ = w.Calls(12, claim)
		w.Equal(5, admitted)
	}},
	{"large figures stay exact", func(w *World) {
		const left = meter.MaxCost + 1
		w.NoError(w.Store.AddRows(w.Context(), "a", Month, Acme, []meter.Row{row(1, Key, 1, meter.MaxUnits-left)}))
		w.EqualValues(meter.MaxUnits-1, w.Call(Claim(meter.MaxCost, Units(meter.MaxUnits))).Used)
		w.Expect(meter.OutOfUnits, Claim(2, Units(meter.MaxUnits)))
		w.Call(Claim(1, Units(meter.MaxUnits)))
		w.Billed(Month, Acme, meter.MaxUnits, 0)
	}},
	{"a cap counts what the key has confirmed, and reserved under a cap", func(w *World) {
		w.Call(Claim(2))
		w.Call(Claim(50, Credential("key_b")))
		w.Admit(Claim(30))
		w.Flush()
		held := w.Expect(meter.Admitted, Claim(2, Cap(5)))
		w.EqualValues(4, held.CapUsed)
		refused := w.Expect(meter.OutOfUnits, Claim(2, Cap(5)))
		w.Equal([]int64{4, 84}, []int64{refused.CapUsed, refused.Used})
		w.Settle(held, Release())
		w.EqualValues(5, w.Call(Claim(3, Cap(5))).CapUsed)
		w.Expect(meter.OutOfUnits, Claim(1, Cap(5)))
		w.At("2026-08-01T00:00:00Z")
		w.EqualValues(5, w.Expect(meter.Admitted, Claim(5, Cap(5))).CapUsed)
	}},
	{"a shadow claim passes everything and is billed", func(w *World) {
		claim := Claim(2, Units(3), Cap(2), Limit("api_key 1/1m", "a"), Shadow)
		w.False(w.Call(claim).Short)
		v := w.Call(claim)
		w.Equal(meter.Admitted, v.Outcome)
		w.True(v.Short)
		w.True(v.Readings[0].Full)
		w.Billed(Month, Acme, 4, 0)
	}},
	{"the observer hears the confirmed units", func(w *World) {
		w.Admit(Claim(1, Units(100)))
		w.Calls(3, Claim(4, Units(100)))
		w.Await("the observer", func() bool { return w.Heard.Last(Acme) == Confirmation{Month, 12, 100} })
	}},
	{"a restart keeps units, caps, answers and records", func(w *World) {
		w.Calls(3, Claim(2))
		w.Settle(w.Admit(Claim(1, Idempotent("k", "r"))), Answered(1, "made"))
		w.Store.CountRefusal(Month, Acme, "units")
		w.swap(meter.Swap{Kind: "key", ID: "a", New: []byte("1")})
		w.Restart()
		w.NoError(w.Store.Ready())
		w.Billed(Month, Acme, 7, 0)
		w.Expect(meter.OutOfUnits, Claim(1, Units(7)))
		w.Expect(meter.OutOfUnits, Claim(1, Cap(7)))
		w.Equal("made", string(w.Expect(meter.Replayed, Claim(1, Idempotent("k", "r"))).Answer))
		w.Equal(map[string]int64{"units": 1}, w.refusals(Month, Acme))
		w.Equal([]string{"1"}, w.get("key", "a"))
	}},
	{"a closed store is unavailable", func(w *World) {
		w.NoError(w.Store.Close())
		w.ErrorIs(w.Store.Ready(), meter.ErrUnavailable)
		w.ErrorIs(w.Store.Admit(Claim(1), &meter.Verdict{}, Patience), meter.ErrUnavailable)
		_, err := w.Store.Get(w.Context(), "key", "a")
		w.ErrorIs(err, meter.ErrUnavailable)
	}},
}

var monthCases = []testCase{
	{"a verdict has the store's time", func(w *World) {
		w.At("2026-07-10T12:00:01.2345Z")
		v := w.Admit(Claim(1))
		w.Equal("2026-07-10T12:00:01.234Z", v.Now.UTC().Format(time.RFC3339Nano))
		w.WithinDuration(v.Now, w.Store.Now(), ms)
		w.Equal("2026-08-01T00:00:00Z", v.Period.Reset)
	}},
	{"1 January and the 31st are one month", func(w *World) {
		w.At("2027-01-01T00:00:00Z")
		w.Call(Claim(1, Units(2)))
		w.At("2027-01-31T23:59:59.999Z")
		w.EqualValues(2, w.Call(Claim(1, Units(2))).Used)
		w.Expect(meter.OutOfUnits, Claim(1, Units(2)))
		w.Clock.Add(ms)
		w.EqualValues(1, w.Expect(meter.Admitted, Claim(1, Units(2))).Used)
		w.Equal([]meter.Row{row(1, Key, 1, 1), row(31, Key, 1, 1)}, w.Rows(Month+6, Acme))
	}},
	{"Tokyo's month ends at 15:00 UTC", monthEnd("Asia/Tokyo", "2026-07-31T15:00:00Z", "2026-08-01T00:00:00+09:00", "2026-09-01T00:00:00+09:00")},
	{"New York's March begins in winter time", monthEnd("America/New_York", "2027-03-01T05:00:00Z", "2027-03-01T00:00:00-05:00", "2027-04-01T00:00:00-04:00")},
	{"New York's November begins in summer time", monthEnd("America/New_York", "2026-11-01T04:00:00Z", "2026-11-01T00:00:00-04:00", "2026-12-01T00:00:00-05:00")},
	{"a reservation belongs to the month in which it was made", func(w *World) {
		w.At("2026-07-31T23:59:59Z")
		fails, succeeds := w.Admit(Claim(3)), w.Admit(Claim(4))
		w.At("2026-08-01T00:00:01Z")
		w.EqualValues(4, w.Settle(fails, Release()))
		w.EqualValues(5, w.Settle(succeeds, Confirm(5)))
		w.Billed(Month, Acme, 5, 0)
		w.Equal([]meter.Row{row(31, Key, 1, 5)}, w.Rows(Month, Acme))
		w.Billed(Month+1, Acme, 0, 0)
	}},
	{"a new month refills no limit", func(w *World) {
		w.At("2026-07-31T23:59:59Z")
		w.Call(Claim(1, Limit("api_key 1/1m", "a")))
		w.Clock.Add(2 * sec)
		v := w.Expect(meter.Limited, Claim(1, Limit("api_key 1/1m", "a")))
		w.Equal(Month+1, v.Period.Month)
		w.Zero(v.Used)
	}},
}

// monthEnd calls in the last millisecond before end, and at end.
func monthEnd(zone, end, resetBefore, resetAfter string) func(*World) {
	return func(w *World) {
		w.InZone(zone)
		w.At(end)
		w.Clock.Add(-ms)
		before := w.Call(Claim(1, Units(1)))
		w.Equal(resetBefore, before.Period.Reset)
		w.Expect(meter.OutOfUnits, Claim(1, Units(1)))
		w.Clock.Add(ms)
		after := w.Call(Claim(1, Units(1)))
		w.Equal(resetAfter, after.Period.Reset)
		w.Billed(before.Period.Month, Acme, 1, 0)
		w.Equal([]meter.Row{row(1, Key, 1, 1)}, w.Rows(after.Period.Month, Acme))
	}
}
