package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestCallersReadTheirOwnUsageForFree(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		backend := newBackend(t, nil)
		g := gatewayWith(t, store+planWith("units 4", "limit user 2/1h"), thingsAPI("usage_path /me/usage")+backend.Proxy)
		key := keyFor(g, "ann")
		call(t, g, key, "POST /things").is(t, 200)
		call(t, g, key, "GET /me/usage").is(t, 200).costs(t, 0, 3)
		call(t, g, key, "GET /things").is(t, 200)
		call(t, g, key, "GET /things").is(t, 429)

		spent := call(t, g, key, "GET /me/usage").is(t, 200).metered(t).costs(t, 0, 4).has(t, "Cache-Control", "no-store")
		for path, want := range map[string]any{
			"plan": "only", "mode": "live", "units.limit": 4.0, "units.used": 4.0, "units.remaining": 0.0,
			"limits.0.limit": "user 2/1h", "limits.0.remaining": 0.0, "limits.1": nil,
			"days.0.requests": 2.0, "days.0.units": 4.0, "days.1": nil,
		} {
			assert.Equal(t, want, spent.field(t, path), "%s in %s", path, spent.Body)
		}

		for _, other := range []string{keyFor(g, "bob"), g.CreateKey(testenv.KeySpec{User: "ann", Test: true}).Secret} {
			got := call(t, g, other, "GET /me/usage?account=user:ann").is(t, 200).costs(t, 0, 0)
			assert.Equal(t, []any{}, got.field(t, "days"))
		}
		call(t, g, "", "GET /me/usage").refused(t, 401, "unauthenticated")
		assert.Equal(t, 2, backend.count())
		requireBilled(t, g, "user:ann", 4)
	})
}
