package redis_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/meter"
	st "github.com/quotagate/quotagate/internal/store/storetest"
)

// The limits of a history. The clock stands still in it, so each is a plain count.
const (
	historyUnits = 30
	keyCount     = 14
	accountCount = 24
	slotCount    = 4
	roomCount    = 40
)

// move is an admission, or with a charge the settlement of one.
type move struct {
	account, key int
	cost         int64
	room         bool
	charge       meter.Charge
}

type result struct {
	outcome meter.Outcome
	used    int64
	// left is the Remaining of the key, the account, the slots and the room.
	left [4]int64
}

// tallies is the state of a store that does one thing at a time.
type tallies struct {
	accounts [2]struct {
		keys                  [2]int64
		requests, slots, used int64
	}
	room int64
}

func (s tallies) apply(m move) (tallies, result) {
	a := &s.accounts[m.account]
	var r result
	switch {
	case m.charge == meter.Confirm:
		a.slots--
		return s, r
	case m.charge == meter.Release:
		a.slots--
		a.used -= m.cost
		return s, r
	case a.used+m.cost > historyUnits:
		r.outcome = meter.OutOfUnits
	case a.keys[m.key] == keyCount || a.requests == accountCount || a.slots == slotCount || (m.room && s.room == roomCount):
		r.outcome = meter.Limited
	default:
		a.keys[m.key]++
		a.requests, a.slots, a.used = a.requests+1, a.slots+1, a.used+m.cost
		if m.room {
			s.room++
		}
	}
	r.used, r.left = a.used, [4]int64{keyCount - a.keys[m.key], accountCount - a.requests, slotCount - a.slots}
	if m.room {
		r.left[3] = roomCount - s.room
	}
	return s, r
}

var sequentialStore = porcupine.Model{
	Init: func() any { return tallies{} },
	Step: func(state, input, output any) (bool, any) {
		next, want := state.(tallies).apply(input.(move))
		return want == output.(result), next
	},
}

func (m move) claim(history int) *meter.Claim {
	options := []st.Option{
		st.Ledger(fmt.Sprintf("org:%d-%d", history, m.account)), st.Units(historyUnits),
		st.Limit(fmt.Sprintf("api_key %d/1h", keyCount), fmt.Sprint(m.key)),
		st.Limit(fmt.Sprintf("organization %d/1h smooth", accountCount), ""),
		st.Limit(fmt.Sprintf("concurrency organization %d", slotCount), ""),
	}
	if m.room {
		options = append(options, st.Limit(fmt.Sprintf("endpoint %d/1h sliding per room", roomCount), fmt.Sprint(history)))
	}
	return st.Claim(m.cost, options...)
}

// playClient makes requests one after another, and returns what it saw and when.
func playClient(t *testing.T, s meter.Store, history, client int, rooms bool, epoch time.Time) (seen []porcupine.Operation) {
	random := rand.New(rand.NewPCG(uint64(history), uint64(client))) // a seeded schedule
	record := func(m move, r result, called time.Duration) {
		seen = append(seen, porcupine.Operation{ClientId: client, Input: m, Output: r, Call: int64(called), Return: int64(time.Since(epoch))})
	}
	for range 10 {
		m := move{account: random.IntN(2), key: random.IntN(2), cost: 1 + random.Int64N(3), room: rooms}
		var v meter.Verdict
		called := time.Since(epoch)
		if !assert.NoError(t, s.Admit(m.claim(history), &v, st.Patience)) {
			break
		}
		r := result{outcome: v.Outcome, used: v.Used}
		for i, reading := range v.Readings {
			r.left[i] = reading.Remaining
		}
		record(m, r, called)
		if v.Ticket == nil {
			continue
		}

		m.charge = []meter.Charge{meter.Confirm, meter.Confirm, meter.Release}[random.IntN(3)]
		called = time.Since(epoch)
		// The figure that comes back is left out: settlements that travel together share one.
		_, err := v.Ticket.Settle(meter.Settlement{Charge: m.charge, Cost: m.cost, Finish: true}, st.Patience)
		if !assert.NoError(t, err) {
			break
		}
		record(m, result{}, called)
	}
	return seen
}

// linearizable checks that nine clients on three nodes see what some one order of their calls would give.
func linearizable(t *testing.T, site st.Site, rooms bool) {
	w := st.NewWorld(t, site)
	nodes := []meter.Store{w.Store, w.Another().Store, w.Another().Store}
	outcomes := map[meter.Outcome]int{}
	for history := range 10 {
		seen, epoch := make([][]porcupine.Operation, 9), time.Now()
		var clients sync.WaitGroup
		for client := range seen {
			clients.Go(func() { seen[client] = playClient(t, nodes[client%len(nodes)], history, client, rooms, epoch) })
		}
		clients.Wait()
		operations := slices.Concat(seen...)
		w.Equal(porcupine.Ok, porcupine.CheckOperationsTimeout(sequentialStore, operations, st.Patience), "history %d: %+v", history, operations)
		for _, operation := range operations {
			outcomes[operation.Output.(result).outcome]++
		}

		if history == 0 { // the check can fail: here one admission is seen twice
			twice := append(operations, operations[slices.IndexFunc(operations, func(o porcupine.Operation) bool {
				return o.Input.(move).charge == meter.Hold && o.Output.(result).outcome == meter.Admitted
			})])
			w.Equal(porcupine.Illegal, porcupine.CheckOperationsTimeout(sequentialStore, twice, st.Patience))
		}
	}
	w.Len(outcomes, 3, "the histories reach the limits and the allowance")
}
