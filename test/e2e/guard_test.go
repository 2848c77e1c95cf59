package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
)

// guesses sends six unknown keys, each with the X-Forwarded-For that a pattern makes of its number,
// and returns the statuses.
func guesses(t *testing.T, g *testenv.Gateway, pattern string) (statuses []int) {
	t.Helper()
	for i := 1; i <= 6; i++ {
		from := fmt.Sprintf(pattern, i)
		statuses = append(statuses, call(t, g, unknownKey(), "GET /things", "X-Forwarded-For", from).Status)
	}
	return statuses
}

var (
	guarded   = []int{401, 401, 401, 429, 429, 429}
	unguarded = []int{401, 401, 401, 401, 401, 401}
)

func TestTheAddressGuard(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		config := testenv.Config{
			Options: block("servers", "trusted_proxies static 127.0.0.1/32"),
			App:     store + "address_guard 3/3h\n" + planWith("units 100"),
			Site:    thingsAPI() + newBackend(t, nil).Proxy,
		}
		g := testenv.StartGateway(t, config.Caddyfile())
		from := func(key, address string) reply { return call(t, g, key, "GET /things", "X-Forwarded-For", address) }
		known, unseen := keyFor(g, "ann"), keyFor(g, "bob")
		for range 5 {
			from(known, "192.0.2.1").is(t, 200)
		}

		assert.Equal(t, guarded, guesses(t, g, "192.0.2.1:500%d"), "ports of one address")
		from(known, "192.0.2.1").is(t, 200)
		refusal := from(unseen, "192.0.2.1").refused(t, 429, "rate_limit_exceeded") // even a good key: nothing is looked up
		assert.Positive(t, refusal.number(t, "Retry-After"))
		from(unseen, "192.0.2.2").is(t, 200)

		assert.Equal(t, unguarded, guesses(t, g, "198.51.100.%d"), "several addresses")
		assert.Equal(t, guarded, guesses(t, g, "2001:db8:0:a::%d"), "one /64")
		assert.Equal(t, unguarded, guesses(t, g, "2001:db8:1:%d::1"), "several /64s")

		config.Options = ""
		g.Reload(config.Caddyfile())
		assert.Equal(t, guarded, guesses(t, g, "203.0.113.%d"), "the header of an untrusted peer")

		config.App = store + "address_guard off\n" + planWith("units 100")
		g.Reload(config.Caddyfile())
		assert.Equal(t, unguarded, guesses(t, g, "203.0.113.1%d"))
	})
}
