package e2e

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAConcurrencyLimitCountsRequestsInFlight(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		backend := newBackend(t, nil)
		app, site := store+planWith("units 1000", "concurrency organization 2"), thingsAPI()+backend.Proxy
		g := gatewayWith(t, app, site)
		other := g
		if store != embeddedStore {
			other = gatewayWith(t, app, site)
		}
		ann, bob := memberKey(g, "acme", "ann"), memberKey(g, "acme", "bob")
		probe := func() *http.Request { return newRequest(t.Context(), other, bob, "GET /things", "") }

		// However requests end, both slots come back for the next round.
		for _, end := range []string{"200", "500", "hang up", "200"} {
			ctx, hangUp := context.WithCancel(t.Context())
			for range 2 {
				holdASlot(t, backend, func() *http.Request {
					return newRequest(ctx, g, ann, "GET /things", "", "Stub-Hold", "1", "Stub-Status", end)
				})
			}
			refusal := call(t, other, bob, "GET /things").refused(t, 429, "rate_limit_exceeded").
				has(t, "Tascha-RateLimit-Scope", "organization", "Tascha-Api-Units-Cost", "0")
			assert.Positive(t, refusal.number(t, "Retry-After"))
			call(t, other, memberKey(g, "initech", "cy"), "GET /things").is(t, 200)

			if end != "hang up" {
				backend.release()
				eventuallyGets(t, 200, probe)
			}
			hangUp()
			eventuallyGets(t, 200, probe)
		}
	})
}

// holdASlot repeats a request until the backend holds it: a slot comes free a moment after its answer has left.
func holdASlot(t *testing.T, backend *stubBackend, request func() *http.Request) {
	t.Helper()
	before, pending := backend.count(), inBackground(request())
	eventually(t, func(c *assert.CollectT) {
		select {
		case <-pending:
			pending = inBackground(request())
		default:
		}
		assert.Greater(c, backend.count(), before)
	})
}
