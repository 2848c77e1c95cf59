package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/demo"
	"github.com/quotagate/quotagate/internal/testenv"
)

// proxyTo serves a handler, and returns the reverse_proxy directive that leads to it.
func proxyTo(t *testing.T, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return "reverse_proxy " + server.URL + "\n"
}

// sampleCost is what the specifications charge: 1 for a read and 3 for a write, but 1 for a redelivery.
func sampleCost(s demo.Sample) int {
	if s.Method == "GET" || strings.HasSuffix(s.Path, "/redeliver") {
		return 1
	}
	return 3
}

// meterSamples makes each sample call as a stranger, without scopes, as an organization and as one of its members.
func meterSamples(t *testing.T, g *testenv.Gateway, samples []demo.Sample) {
	member, unscoped := memberKey(g, "acme", "ann", demo.Scopes()...), keyFor(g, "bob")
	organization := memberKey(g, "initech", "", demo.Scopes()...)
	used := 0
	for _, s := range samples {
		t.Run(s.API+" "+s.Method+" "+s.Path, func(t *testing.T) {
			as := func(key string) reply { return send(t, g, key, s.Method+" "+s.Path, s.Body, "Api", s.API) }
			used += sampleCost(s)
			as(member).is(t, s.Status).metered(t).costs(t, sampleCost(s), used)
			as("").inDialect(t, s.API, 401, "unauthenticated")
			if s.API != "ephemeral" {
				as(unscoped).inDialect(t, s.API, 403, "insufficient_scope").metered(t)
			}
			if s.API == "tascha" {
				userOnly := s.Status == http.StatusCreated
				// The backend has 403s of its own, without a challenge.
				assert.Equal(t, userOnly, as(organization).Header.Get("WWW-Authenticate") != "")
			}
		})
	}
	requireBilled(t, g, "org:acme", int64(used))
	requireBilled(t, g, "user:bob", 0)
}

func TestAll27Operations(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		site := ""
		for name, backend := range map[string]http.Handler{
			"tascha": demo.Tascha(time.Now), "ephemeral": demo.Ephemeral(time.Now), "chatwork": demo.Chatwork(time.Now),
		} {
			site += "@" + name + " header Api " + name + "\n" + block("handle @"+name, apiWith(name, "validate"), proxyTo(t, backend))
		}
		g := gatewayWith(t, store+planWith("units 20000", "limit api_key 300/1m"), site)
		require.Len(t, demo.Samples(), 27)
		meterSamples(t, g, demo.Samples())

		key := keyFor(g, "cy", demo.Scopes()...)
		send(t, g, key, "POST /v1/rooms/room_2/messages", `{"body":"こんにちは"}`, "Api", "tascha").is(t, 201)
		assert.Equal(t, "こんにちは", call(t, g, key, "GET /v1/rooms/room_2/messages", "Api", "tascha").is(t, 200).field(t, "data.0.body"))
	})
}
