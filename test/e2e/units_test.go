package e2e

import (
	"context"
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestTheLastUnitsAreSpentOnceOverTwoGateways(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	gateways := twoGateways(t, planWith("units 10"), thingsAPI()+backend.Proxy)
	key := keyFor(gateways[0], "ann")

	replies := allAtOnce(t, 50, func(i int) *http.Request { return newRequest(t.Context(), gateways[i%2], key, "GET /things", "") })
	assert.Equal(t, map[int]int{200: 10, 429: 40}, countStatuses(replies))
	assert.Equal(t, 10, backend.count())
	for _, g := range gateways {
		requireBilled(t, g, "user:ann", 10)
	}
}

func TestSettlement(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		backend := newBackend(t, nil)
		g := gatewayWith(t, store+planWith("units 200"), thingsAPI(block("operation GET /free", "cost 0"))+backend.Proxy)

		t.Run("a call passes only if its whole cost fits", func(t *testing.T) {
			key := keyFor(g, "short")
			call(t, g, key, "GET /things", "Stub-Cost", "198").is(t, 200)
			refusal := call(t, g, key, "POST /things").refused(t, 429, "api_units_exceeded").costs(t, 0, 198).
				has(t, "Tascha-Api-Units-Remaining", "2", "Tascha-RateLimit-Scope", "user")
			assert.Positive(t, refusal.number(t, "Retry-After"))
			call(t, g, key, "GET /things").is(t, 200).costs(t, 1, 199)
		})

		t.Run("a status below 400 confirms and any other releases", func(t *testing.T) {
			key, used := keyFor(g, "statuses"), 0
			for status, cost := range map[int]int{200: 3, 201: 3, 204: 3, 302: 3, 304: 3, 400: 0, 404: 0, 429: 0, 500: 0, 503: 0} {
				used += cost
				call(t, g, key, "POST /things", "Stub-Status", strconv.Itoa(status)).is(t, status).costs(t, cost, used)
			}
			requireBilled(t, g, "user:statuses", 15)
		})

		t.Run("units are reserved while the backend works", func(t *testing.T) {
			key, before := keyFor(g, "held"), backend.count()
			held := inBackground(newRequest(t.Context(), g, key, "POST /things", "", "Stub-Hold", "1", "Stub-Status", "500"))
			backend.await(t, before+1)
			assert.Equal(t, testenv.Usage{Used: 3, Reserved: 3}, g.Usage("user:held"))
			backend.release()
			(<-held).is(t, 500).costs(t, 0, 0)
			assert.Equal(t, testenv.Usage{}, g.Usage("user:held"), "released before the client saw the answer")
		})

		t.Run("the backend states the cost", func(t *testing.T) {
			key := keyFor(g, "stated")
			call(t, g, key, "POST /things", "Stub-Cost", "0").is(t, 200).costs(t, 0, 0)
			call(t, g, key, "POST /things", "Stub-Cost", "7").is(t, 200).costs(t, 7, 7)
			call(t, g, key, "POST /things", "Stub-Cost", "7", "Stub-Status", "500").is(t, 500).costs(t, 0, 7)
			for i, unreadable := range []string{"-5", "1.5", "many", "99999999999999999999"} {
				call(t, g, key, "GET /things", "Stub-Cost", unreadable).is(t, 200).costs(t, 1, 8+i)
			}
			call(t, g, key, "GET /things", "Stub-Cost", "500").is(t, 200).costs(t, 500, 511).has(t, "Tascha-Api-Units-Remaining", "0")
			call(t, g, key, "GET /things").refused(t, 429, "api_units_exceeded")
			call(t, g, key, "GET /free").is(t, 200).costs(t, 0, 511)
			requireBilled(t, g, "user:stated", 511)
		})

		t.Run("the client cannot state the cost", func(t *testing.T) {
			call(t, g, keyFor(g, "cheap"), "POST /things", "Tascha-Api-Units-Cost", "0").is(t, 200).costs(t, 3, 3)
		})

		t.Run("clients that hang up are charged", func(t *testing.T) {
			key, before := keyFor(g, "impatient"), backend.count()
			ctx, hangUp := context.WithCancel(t.Context())
			for range 100 {
				inBackground(newRequest(ctx, g, key, "GET /things", "", "Stub-Hold", "1"))
			}
			backend.await(t, before+100)
			hangUp()
			requireBilled(t, g, "user:impatient", 100)
		})
	})
}

func TestChargeNamesTheStatusesThatConfirm(t *testing.T) {
	t.Parallel()
	g := gatewayWith(t, redisStore()+planWith("units 100"), thingsAPI("charge 2xx 404")+newBackend(t, nil).Proxy)
	key, used := keyFor(g, "ann"), 0
	for status, cost := range map[int]int{200: 1, 202: 1, 404: 1, 302: 0, 400: 0, 500: 0} {
		used += cost
		call(t, g, key, "GET /things", "Stub-Status", strconv.Itoa(status)).is(t, status).costs(t, cost, used)
	}
	requireBilled(t, g, "user:ann", 3)
}

func TestKeysAndUsageOutliveTheGateway(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		g := gatewayWith(t, store+planWith("units 100"), thingsAPI()+newBackend(t, nil).Proxy)
		key := keyFor(g, "ann")
		call(t, g, key, "POST /things").is(t, 200)
		g.Restart()
		call(t, g, key, "GET /things").is(t, 200).costs(t, 1, 4)
		requireBilled(t, g, "user:ann", 4)
	})
}
