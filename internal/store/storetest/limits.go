package storetest

import (
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	ms  = time.Millisecond
	sec = time.Second
	day = 24 * time.Hour
)

// step is some calls at one moment, and the counter as the last of them saw it.
type step struct {
	at              time.Duration
	calls, admitted int
	remaining       int64
	reset           time.Duration
	// limit, if set, replaces the limit from this step on.
	limit string
}

func timeline(limit string, steps ...step) func(*World) {
	return func(w *World) {
		current := limit
		for _, s := range steps {
			if s.limit != "" {
				current = s.limit
			}
			w.Clock.Set(Start.Add(s.at))
			admitted, last := w.Calls(s.calls, Claim(1, Limit(current, "s")))
			w.Equal(s.admitted, admitted, "admitted at %s", s.at)
			w.Equal(meter.Reading{Remaining: s.remaining, Reset: s.reset, Full: s.admitted < s.calls}, last.Readings[0], "at %s", s.at)
		}
	}
}

var limitCases = []testCase{
	{"a window opens with its first request", timeline("api_key 10/10s",
		step{at: 3 * sec, calls: 1, admitted: 1, remaining: 9, reset: 10 * sec},
		step{at: 7 * sec, calls: 9, admitted: 9, remaining: 0, reset: 6 * sec},
		step{at: 12999 * ms, calls: 1, admitted: 0, remaining: 0, reset: 1 * ms},
		step{at: 13 * sec, calls: 1, admitted: 1, remaining: 9, reset: 10 * sec},
		step{at: 60 * sec, calls: 11, admitted: 10, remaining: 0, reset: 10 * sec},
	)},
	{"a wait of less than a second is not lost", timeline("api_key 1/1s",
		step{at: 0, calls: 1, admitted: 1, reset: 1 * sec},
		step{at: 700 * ms, calls: 1, admitted: 0, reset: 300 * ms},
		step{at: 1 * sec, calls: 1, admitted: 1, reset: 1 * sec},
	)},
	{"the longest window", timeline("api_key 2/31d",
		step{at: 0, calls: 2, admitted: 2, reset: 31 * day},
		step{at: 31*day - ms, calls: 1, admitted: 0, reset: 1 * ms},
		step{at: 31 * day, calls: 1, admitted: 1, remaining: 1, reset: 31 * day},
	)},
	{"sliding holds in every span", timeline("api_key 3/10s sliding",
		step{at: 0, calls: 1, admitted: 1, remaining: 2, reset: 10 * sec},
		step{at: 9 * sec, calls: 3, admitted: 2, remaining: 0, reset: 1 * sec},
		step{at: 10 * sec, calls: 3, admitted: 1, remaining: 0, reset: 9 * sec},
		step{at: 18999 * ms, calls: 1, admitted: 0, remaining: 0, reset: 1 * ms},
		step{at: 19 * sec, calls: 1, admitted: 1, remaining: 1, reset: 1 * sec},
	)},
	{"smooth allows a burst and refills evenly", timeline("api_key 10/10s smooth",
		step{at: 0, calls: 1, admitted: 1, remaining: 9, reset: 1 * sec},
		step{at: 0, calls: 9, admitted: 9, remaining: 0, reset: 10 * sec},
		step{at: 999 * ms, calls: 1, admitted: 0, remaining: 0, reset: 1 * ms},
		step{at: 1 * sec, calls: 2, admitted: 1, remaining: 0, reset: 1 * sec},
		step{at: 4500 * ms, calls: 1, admitted: 1, remaining: 2, reset: 7500 * ms},
		step{at: 60 * sec, calls: 11, admitted: 10, remaining: 0, reset: 1 * sec},
	)},
	{"smooth does not round its interval", timeline("api_key 3/1s smooth",
		step{at: 0, calls: 4, admitted: 3, reset: 334 * ms},
		step{at: 333 * ms, calls: 1, admitted: 0, reset: 1 * ms},
		step{at: 334 * ms, calls: 2, admitted: 1, reset: 333 * ms},
		step{at: 667 * ms, calls: 2, admitted: 1, reset: 333 * ms},
		step{at: 1000 * ms, calls: 2, admitted: 1, reset: 334 * ms},
	)},
	{"smooth is exact for the largest count", timeline("api_key 1000000000/1h smooth",
		step{at: 0, calls: 3, admitted: 3, remaining: 999_999_997, reset: 1 * ms},
		step{at: 1 * ms, calls: 1, admitted: 1, remaining: 999_999_999, reset: 1 * ms},
	)},
	{"a changed window applies to what was spent", timeline("api_key 5/10s",
		step{at: 0, calls: 4, admitted: 4, remaining: 1, reset: 10 * sec},
		step{at: 1 * sec, limit: "api_key 2/10s", calls: 1, admitted: 0, remaining: 0, reset: 9 * sec},
		step{at: 1 * sec, limit: "api_key 8/10s", calls: 1, admitted: 1, remaining: 3, reset: 9 * sec},
	)},
	{"a lowered sliding limit waits until one fits", timeline("api_key 3/10s sliding",
		step{at: 0, calls: 1, admitted: 1, remaining: 2, reset: 10 * sec},
		step{at: 2 * sec, calls: 1, admitted: 1, remaining: 1, reset: 8 * sec},
		step{at: 4 * sec, calls: 1, admitted: 1, remaining: 0, reset: 6 * sec},
		step{at: 5 * sec, limit: "api_key 2/10s sliding", calls: 1, admitted: 0, reset: 7 * sec},
		step{at: 12 * sec, calls: 1, admitted: 1, reset: 2 * sec},
	)},
	{"a lowered smooth limit waits a window at most", timeline("api_key 20/10s smooth",
		step{at: 0, calls: 20, admitted: 20, reset: 10 * sec},
		step{at: 1 * sec, limit: "api_key 1/10s smooth", calls: 1, admitted: 0, reset: 9 * sec},
		step{at: 10 * sec, calls: 1, admitted: 1, reset: 10 * sec},
	)},
	{"a clock that goes back refills nothing", timeline("api_key 2/10s smooth",
		step{at: 5 * sec, calls: 1, admitted: 1, remaining: 1, reset: 5 * sec},
		step{at: 4 * sec, calls: 1, admitted: 1, remaining: 0, reset: 10 * sec},
		step{at: 5 * sec, calls: 1, admitted: 0, remaining: 0, reset: 5 * sec},
	)},

	{"a refusal spends no other limit and no units", func(w *World) {
		organization := Limit("organization 10/1m", "")
		admitted, last := w.Calls(20, Claim(1, Limit("api_key 2/1m", "a"), organization))
		w.Equal(2, admitted)
		w.Equal([]meter.Reading{{Reset: time.Minute, Full: true}, {Remaining: 8, Reset: time.Minute}}, last.Readings)
		admitted, _ = w.Calls(20, Claim(1, Limit("api_key 100/1m", "b"), organization))
		w.Equal(8, admitted)
		w.Billed(Month, Acme, 10, 0)
	}},
	{"counters belong to their ledger and subject", func(w *World) {
		for _, who := range [][2]string{
			{Acme, "a"}, {Acme, "b"}, {Acme, ""}, {"test:" + Acme, "a"}, {"user:acme", "a"},
			{"org:a", "b:c"}, {"org:a:b", "c"}, {"org:{a}", "}"}, {"org:株式会社", "部屋 1"},
		} {
			admitted, _ := w.Calls(2, Claim(1, Ledger(who[0]), Limit("api_key 1/1m", who[1])))
			w.Equal(1, admitted, who)
		}
	}},
	{"a per limit counts over all ledgers", func(w *World) {
		own, room := Limit("api_key 5/1m", "a"), Limit("endpoint 2/10s sliding per room", "7")
		w.Expect(meter.Admitted, Claim(1, own, room))
		w.Expect(meter.Admitted, Claim(1, own, room, Ledger("org:b")))
		v := w.Expect(meter.Limited, Claim(1, own, room, Ledger("org:c")))
		w.Equal([]meter.Reading{{Remaining: 5, Reset: time.Minute}, {Reset: 10 * sec, Full: true}}, v.Readings)
		w.Billed(Month, "org:c", 0, 0)
		w.Expect(meter.Admitted, Claim(1, own, Limit("endpoint 2/10s sliding per room", "8")))
	}},
	{"a refused caller takes nothing from a room", func(w *World) {
		room := Limit("endpoint 3/10s per room", "7")
		admitted, _ := w.Calls(5, Claim(1, Limit("api_key 1/1m", "a"), room))
		w.Equal(1, admitted)
		w.Expect(meter.OutOfUnits, Claim(1, Ledger("org:poor"), Units(0), room))
		admitted, _ = w.Calls(5, Claim(1, Ledger("org:b"), room))
		w.Equal(2, admitted)
	}},
	{"a give-back returns the room's request and not the caller's", func(w *World) {
		for _, algorithm := range []string{"window", "sliding", "smooth"} {
			claim := Claim(1, Limit("api_key 9/1m", algorithm), Limit("endpoint 1/10s "+algorithm+" per room", "7"))
			first := w.Expect(meter.Admitted, claim)
			w.Expect(meter.Limited, claim)
			w.Settle(first, GiveBack())
			second := w.Expect(meter.Admitted, claim)
			w.EqualValues(7, second.Readings[0].Remaining, algorithm)
			w.Settle(second, Release())
			w.Expect(meter.Limited, claim)
		}
	}},
	{"a refused or given-back request opens no window", func(w *World) {
		own, room, fullRoom := Limit("api_key 1/10s", "a"), Limit("endpoint 1/10s per room", "7"), Limit("endpoint 1/10s per room", "8")
		w.Settle(w.Admit(Claim(1, room)), GiveBack())
		w.Call(Claim(1, fullRoom))
		w.Expect(meter.Limited, Claim(1, own, fullRoom))
		w.Clock.Add(4 * sec)
		w.Equal([]meter.Reading{{Reset: 10 * sec}, {Reset: 10 * sec}}, w.Expect(meter.Admitted, Claim(1, own, room)).Readings)
	}},
	{"a late give-back takes nothing from later requests", func(w *World) {
		for _, algorithm := range []string{"window", "sliding", "smooth"} {
			claim := Claim(1, Limit("endpoint 1/10s "+algorithm+" per room", "7"))
			slow := w.Expect(meter.Admitted, claim)
			w.Clock.Add(10 * sec)
			w.Expect(meter.Admitted, claim)
			w.Settle(slow, GiveBack())
			w.Equal(meter.Reading{Reset: 10 * sec, Full: true}, w.Admit(claim).Readings[0], algorithm)
		}
	}},
	{"a smooth give-back is less what has drained", func(w *World) {
		room := Limit("endpoint 2/10s smooth per room", "7")
		first := w.Admit(Claim(1, room))
		w.Admit(Claim(1, room))
		w.Clock.Add(2 * sec)
		w.Settle(first, GiveBack())
		w.Equal(meter.Reading{Remaining: 1, Reset: 5 * sec}, w.Admit(Claim(1, room, Peek)).Readings[0])
	}},
	{"a shadow limit reports and refuses nothing", func(w *World) {
		claim := Claim(1, Limit("api_key 1/10s sliding shadow", "a"), Limit("user 3/1m", "u"))
		w.False(w.Expect(meter.Admitted, claim).Readings[0].Full)
		w.Clock.Add(5 * sec)
		w.Equal(meter.Reading{Reset: 5 * sec, Full: true}, w.Expect(meter.Admitted, claim).Readings[0])
		w.Clock.Add(5 * sec)
		w.False(w.Expect(meter.Admitted, claim).Readings[0].Full, "the second call was not spent")
		w.Expect(meter.Limited, claim)
	}},
	{"a full shadow room gets nothing back", func(w *World) {
		room := Limit("endpoint 1/10s per room shadow", "7")
		w.Admit(Claim(1, room))
		w.Settle(w.Admit(Claim(1, room)), GiveBack())
		w.True(w.Admit(Claim(1, room)).Readings[0].Full)
	}},
	{"a peek spends nothing", func(w *World) {
		limit := Limit("api_key 1/1m", "a")
		v := w.Expect(meter.Admitted, Claim(3, limit, Units(5), Peek))
		w.Equal(meter.Reading{Remaining: 1, Reset: time.Minute}, v.Readings[0])
		w.Zero(v.Used)
		w.Call(Claim(3, limit, Units(5)))
		w.EqualValues(3, w.Expect(meter.Limited, Claim(1, limit, Units(5), Peek)).Used)
		w.Expect(meter.OutOfUnits, Claim(3, limit, Units(5), Peek))
		w.Billed(Month, Acme, 3, 0)
	}},
	{"a slot is held until the request finishes", func(w *World) {
		claim := Claim(1, Limit("concurrency organization 2", ""))
		first, second := w.Expect(meter.Admitted, claim), w.Expect(meter.Admitted, claim)
		w.Equal([]meter.Reading{{Remaining: 1}, {Remaining: 0}}, []meter.Reading{first.Readings[0], second.Readings[0]})
		w.Settle(first, meter.Settlement{Charge: meter.Confirm, Cost: 1})
		w.Flush()
		w.Clock.Add(time.Hour)
		w.Equal(meter.Reading{Full: true}, w.Expect(meter.Limited, claim).Readings[0])
		w.Settle(first, meter.Settlement{Finish: true})
		w.Settle(first, meter.Settlement{Finish: true})
		w.Expect(meter.Admitted, claim)
		w.Expect(meter.Limited, claim)
		w.Settle(second, meter.Settlement{Finish: true})
		w.Expect(meter.Admitted, claim)
		w.Billed(Month, Acme, 1, 3)
	}},
	{"a full shadow slot is taken all the same", func(w *World) {
		claim := Claim(0, Limit("concurrency organization 1 shadow", ""))
		first, second := w.Expect(meter.Admitted, claim), w.Expect(meter.Admitted, claim)
		w.True(second.Readings[0].Full)
		w.Settle(first, Release())
		third := w.Admit(claim)
		w.True(third.Readings[0].Full)
		w.Settle(second, Release())
		w.Settle(third, Release())
		w.False(w.Admit(claim).Readings[0].Full)
	}},
	{"a verdict can be used again", func(w *World) {
		var v meter.Verdict
		w.NoError(w.Store.Admit(Claim(2, Cap(5), Limit("api_key 1/1m", "a"), Limit("user 5/1m", "u")), &v, Patience))
		w.NoError(w.Store.Admit(Claim(1, Limit("api_key 1/1m", "a")), &v, Patience))
		w.Equal(meter.Limited, v.Outcome)
		w.Equal([]meter.Reading{{Reset: time.Minute, Full: true}}, v.Readings)
		w.Nil(v.Ticket)
		w.Zero(v.CapUsed)
	}},
	{"the guard counts failures per subject", func(w *World) {
		guard := func(subject string, spend bool) time.Duration {
			wait, err := w.Store.Guard(w.Context(), subject, 3, 3*time.Hour, spend)
			w.NoError(err)
			return wait
		}
		for range 5 {
			w.Zero(guard("192.0.2.1", false))
		}
		for range 3 {
			w.Zero(guard("192.0.2.1", true))
		}
		// On Redis the guard is redis_rate, which runs on Redis's own clock.
		w.InDelta(time.Hour, guard("192.0.2.1", false), float64(Patience))
		w.InDelta(time.Hour, guard("192.0.2.1", true), float64(Patience))
		w.Zero(guard("2001:db8::/64", true))
	}},
}
