package e2e

import (
	"testing"

	"github.com/quotagate/quotagate/internal/testenv"
)

// reportRefuser shows in a header what refused a request, or would have.
const reportRefuser = "header >Refuser \"by {http.quotagate.refuser}\"\n"

func TestAnAPIInShadowCountsAndRefusesNothing(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		proxy, scoped := newBackend(t, nil).Proxy, block("operation GET /secrets", "scopes secrets:read")
		config := testenv.Config{App: store + planWith("units 5", "limit user 2/1h"), Site: thingsAPI("shadow", scoped) + reportRefuser + proxy}
		g := testenv.StartGateway(t, config.Caddyfile())
		hasty, spender := keyFor(g, "hasty"), keyFor(g, "spender")

		for i, refuser := range []string{"by", "by", "by user", "by user"} {
			call(t, g, hasty, "GET /things").is(t, 200).costs(t, 1, i+1).has(t, "Refuser", refuser, "Retry-After", "")
		}
		call(t, g, spender, "POST /things").is(t, 200)
		call(t, g, spender, "POST /things").is(t, 200).costs(t, 3, 6).has(t, "Refuser", "by units", "Tascha-Api-Units-Remaining", "0")
		requireBilled(t, g, "user:spender", 6)

		call(t, g, unknownKey(), "GET /things").is(t, 401)
		call(t, g, hasty, "GET /secrets").is(t, 403)

		// What was counted in shadow holds when the shadow is lifted.
		config.Site = thingsAPI() + proxy
		g.Reload(config.Caddyfile())
		call(t, g, hasty, "GET /things").refused(t, 429, "rate_limit_exceeded")
		call(t, g, spender, "GET /things").refused(t, 429, "api_units_exceeded")
	})
}

func TestALimitInShadowLeavesTheOthersInForce(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		plan := planWith("units 100", "limit user 3/1h", "limit api_key 1/1h shadow")
		g := gatewayWith(t, store+plan, thingsAPI()+reportRefuser+newBackend(t, nil).Proxy)
		key := keyFor(g, "ann")

		for _, refuser := range []string{"by", "by api_key", "by api_key"} {
			call(t, g, key, "GET /things").is(t, 200).has(t, "Refuser", refuser, "RateLimit-Policy", "3;w=3600")
		}
		call(t, g, key, "GET /things").is(t, 429).has(t, "Tascha-RateLimit-Scope", "user")
	})
}
