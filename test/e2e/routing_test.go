package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestTheDirectiveRunsWhereverItStands(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	config := testenv.Config{App: redisStore() + planWith("units 100")}
	g := testenv.StartGateway(t, config.Caddyfile())
	api, prefixed, proxy := thingsAPI(), thingsAPI("base_path /api"), backend.Proxy

	for _, c := range []struct{ name, site, path string }{
		{"after the proxy", proxy + api, "/things"},
		{"beside handle", block("handle", proxy) + api, "/things"},
		{"beside handle with a matcher", block("handle /things*", proxy) + api, "/things"},
		{"beside handle_path", block("handle_path /api/*", proxy) + prefixed, "/api/things"},
		{"beside route", block("route", proxy) + api, "/things"},
		{"inside handle", block("handle", proxy, api), "/things"},
		{"inside handle_path", block("handle_path /api/*", proxy, api), "/api/things"},
		{"inside route", block("route", api, proxy), "/things"},
		{"inside handle, with the proxy outside", block("handle /things*", api) + proxy, "/things"},
		{"beside respond", "respond ok\n" + api, "/things"},
	} {
		t.Run(c.name, func(t *testing.T) {
			config.Site = c.site
			g.Reload(config.Caddyfile())
			before := backend.count()
			call(t, g, "", "GET "+c.path).refused(t, 401, "unauthenticated")
			assert.Equal(t, before, backend.count())
			call(t, g, keyFor(g, c.name), "GET "+c.path).is(t, 200).costs(t, 1, 1)
		})
	}
}
