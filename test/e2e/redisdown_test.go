package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestTheGatewayStartsWithoutRedisAndRecovers(t *testing.T) {
	t.Parallel()
	redis, backend := testenv.Redis(t), newBackend(t, nil)
	app := "store redis " + redis.URL + "\nstore_timeout 3s\n" + planWith("units 100", "limit user 50/1h")
	g := gatewayWith(t, app, inEachDialect(block("operation GET /things"))+backend.Proxy)
	key := keyFor(g, "ann")
	g.Stop()

	unavailable := func() {
		t.Helper()
		before := backend.count()
		for _, dialect := range dialects {
			got := call(t, g, key, "GET /"+dialect+"/things").inDialect(t, dialect, 503, "rate_limit_backend_unavailable").
				has(t, "RateLimit-Remaining", "", "Tascha-Api-Units-Used", "", "Tascha-Api-Units-Remaining", "")
			assert.Positive(t, got.number(t, "Retry-After"))
		}
		assert.Equal(t, before, backend.count())
	}
	recovered := func(used int64) {
		t.Helper()
		redis.Nodes[0].Restart()
		eventuallyGets(t, 200, func() *http.Request { return newRequest(t.Context(), g, key, "GET /tascha/things", "") }).metered(t)
		requireBilled(t, g, "user:ann", used)
	}

	redis.Nodes[0].Kill()
	g.Start()
	unavailable()
	recovered(1)

	// Again, now that the gateway knows the caller.
	redis.Nodes[0].Kill()
	unavailable()
	recovered(2)
}
