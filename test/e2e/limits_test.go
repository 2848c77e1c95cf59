package e2e

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// admitted makes n calls one after another, and returns how many got through. The others must get 429.
func admitted(t *testing.T, g *testenv.Gateway, key, line string, n int) (passed int) {
	t.Helper()
	for range n {
		if got := call(t, g, key, line); got.Status != http.StatusTooManyRequests {
			got.is(t, 200)
			passed++
		}
	}
	return passed
}

func memberKey(g *testenv.Gateway, organization, user string, scopes ...string) string {
	return g.CreateKey(testenv.KeySpec{Organization: organization, User: user, Scopes: scopes}).Secret
}

func TestARefusalSpendsNoOtherLimit(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		backend := newBackend(t, nil)
		g := gatewayWith(t, store+planWith("units 100", "limit api_key 2/1h", "limit organization 10/1h"), thingsAPI()+backend.Proxy)

		assert.Equal(t, 2, admitted(t, g, memberKey(g, "acme", "ann"), "GET /things", 20))
		for range 4 {
			assert.Equal(t, 2, admitted(t, g, memberKey(g, "acme", "bob"), "GET /things", 2))
		}
		call(t, g, memberKey(g, "acme", "bob"), "GET /things").
			refused(t, 429, "rate_limit_exceeded").costs(t, 0, 10).has(t, "Tascha-RateLimit-Scope", "organization")
		assert.Equal(t, 10, backend.count())
	})
}

func TestEachScopeCountsItsOwnSubject(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		// Who finds the limit spent, after ann of acme has spent it with her first key.
		others := []string{"ann's other key", "bob of acme", "ann on her own", "cy of initech"}
		shares := map[string][]bool{
			"api_key":      {false, false, false, false},
			"user":         {true, false, false, false},
			"actor":        {true, false, false, false},
			"organization": {true, true, false, false},
			"endpoint":     {true, true, false, false},
		}
		var operations []string
		for scope := range shares {
			operations = append(operations, block("operation GET /"+scope, "limit "+scope+" 2/1h"))
		}
		g := gatewayWith(t, store+planWith("units 1000"), thingsAPI(operations...)+newBackend(t, nil).Proxy)
		first := memberKey(g, "acme", "ann")
		keys := []string{memberKey(g, "acme", "ann"), memberKey(g, "acme", "bob"), keyFor(g, "ann"), memberKey(g, "initech", "cy")}

		for scope, shared := range shares {
			assert.Equal(t, 2, admitted(t, g, first, "GET /"+scope, 2), scope)
			call(t, g, first, "GET /"+scope).is(t, 429).has(t, "Tascha-RateLimit-Scope", scope)
			for i, key := range keys {
				assert.Equal(t, shared[i], admitted(t, g, key, "GET /"+scope, 1) == 0, "%s: %s", scope, others[i])
			}
		}
		assert.Equal(t, 5, admitted(t, g, keyFor(g, "solo"), "GET /organization", 5), "a scope that the caller lacks is skipped")
	})
}

func TestAPlanCountsOverAllAPIs(t *testing.T) {
	t.Parallel()
	site := block("quotagate /a/* a", "limit user 1/1h", block("operation GET /a/x")) +
		block("quotagate /b/* b", block("operation GET /b/x")) + newBackend(t, nil).Proxy
	g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 3/1h"), site)
	key := keyFor(g, "ann")

	assert.Equal(t, 1, admitted(t, g, key, "GET /a/x", 3), "the API's own limit comes on top")
	assert.Equal(t, 2, admitted(t, g, key, "GET /b/x", 3))
	requireBilled(t, g, "user:ann", 3)
}

func TestEachAlgorithmAdmitsItsCountOverTwoGateways(t *testing.T) {
	t.Parallel()
	algorithms := []string{"window", "sliding", "smooth"}
	var operations []string
	for _, algorithm := range algorithms {
		operations = append(operations, block("operation GET /"+algorithm, "limit user 7/7d "+algorithm))
	}
	gateways := twoGateways(t, planWith("units 1000"), thingsAPI(operations...)+newBackend(t, nil).Proxy)
	key := keyFor(gateways[0], "ann")

	for _, algorithm := range algorithms {
		replies := allAtOnce(t, 30, func(i int) *http.Request {
			return newRequest(t.Context(), gateways[i%2], key, "GET /"+algorithm, "")
		})
		assert.Equal(t, map[int]int{200: 7, 429: 23}, countStatuses(replies), algorithm)

		frees := 7 * 86400
		if algorithm == "smooth" {
			frees = 86400
		}
		wait := call(t, gateways[0], key, "GET /"+algorithm).is(t, 429).number(t, "Retry-After")
		assert.InDelta(t, frees, wait, 600, algorithm)
	}
}

func TestAWaitOfLessThanASecondReadsOne(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		g := gatewayWith(t, store+planWith("units unlimited", "limit api_key 1/1s"), thingsAPI()+newBackend(t, nil).Proxy)
		key := keyFor(g, "ann")

		// Calls without a pause are refused all through the window, up to its last milliseconds.
		refusals := 0
		for range 100_000 {
			got := call(t, g, key, "GET /things").has(t, "RateLimit-Reset", "1")
			if got.Status == 429 {
				got.has(t, "Retry-After", "1")
				refusals++
			} else if refusals > 0 {
				return
			}
		}
		require.Fail(t, "no window closed", strconv.Itoa(refusals)+" refusals")
	})
}

func TestARequestIsAdmittedOnceHoweverOftenItIsRouted(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	retrying := block("reverse_proxy "+testenv.FreeAddr(t)+" "+backend.Addr, "lb_policy first", "lb_retries 3", "fail_duration 1h")
	g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 10/1h"), block("route", thingsAPI(), thingsAPI(), retrying))

	call(t, g, keyFor(g, "ann"), "GET /things").is(t, 200).costs(t, 1, 1).has(t, "RateLimit-Remaining", "9")
	requireBilled(t, g, "user:ann", 1)
}
