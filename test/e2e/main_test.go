// Package e2e tests the real binary, on real Redis, over HTTP. Each file has one topic;
// main_test.go, client_test.go and backend_test.go hold what they share.
package e2e

import (
	"fmt"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// sharedRedis serves every test that does Redis no harm, each under a prefix of its own.
var (
	sharedRedis *testenv.Deployment
	prefixes    atomic.Int64
)

func TestMain(m *testing.M) {
	var scope testenv.Scope
	testenv.Binary(&scope)
	sharedRedis = testenv.Redis(&scope)
	code := m.Run()
	scope.Close()
	os.Exit(code)
}

const embeddedStore = "store embedded\n"

// redisStore returns the store option for an empty store on the shared Redis. Gateways that are given the same one share it.
func redisStore() string {
	return fmt.Sprintf("store redis %s {\nprefix e2e%d\n}\n", sharedRedis.URL, prefixes.Add(1))
}

// onBothStores runs a test once for each kind of store, in parallel with other tests. It calls t.Parallel.
func onBothStores(t *testing.T, test func(t *testing.T, store string)) {
	t.Parallel()
	for name, store := range map[string]string{"embedded": embeddedStore, "redis": redisStore()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, store)
		})
	}
}

// planWith returns the only plan of a configuration, from lines such as "units 10".
func planWith(lines ...string) string { return block("plan only", lines...) }

// block returns a Caddyfile block.
func block(head string, lines ...string) string {
	text := head + " {\n"
	for _, line := range lines {
		text += line + "\n"
	}
	return text + "}\n"
}

// gatewayWith starts a gateway from the inside of the global quotagate block and the inside of its site.
func gatewayWith(t *testing.T, app, site string) *testenv.Gateway {
	t.Helper()
	return testenv.StartGateway(t, testenv.Config{App: app, Site: site}.Caddyfile())
}

// keyFor returns the secret of a new key, whose account is "user:" and the user.
func keyFor(g *testenv.Gateway, user string, scopes ...string) string {
	return g.CreateKey(testenv.KeySpec{User: user, Scopes: scopes}).Secret
}

// eventually waits for a condition, for as long as an overloaded machine may need.
func eventually(t *testing.T, condition func(c *assert.CollectT)) {
	t.Helper()
	require.EventuallyWithT(t, condition, testenv.Patience, 20*time.Millisecond)
}

// requireBilled waits until nothing of an account's is reserved, and checks its confirmed units.
func requireBilled(t *testing.T, g *testenv.Gateway, account string, units int64) {
	t.Helper()
	var usage testenv.Usage
	testenv.WaitFor(t, "the reservations of "+account+" to end", func() error {
		if usage = g.Usage(account); usage.Reserved != 0 {
			return fmt.Errorf("%+v", usage)
		}
		return nil
	})
	require.Equal(t, testenv.Usage{Used: units, Confirmed: units}, usage, account)
}

// twoGateways starts two gateways alike on one Redis store. App must not name a store.
func twoGateways(t *testing.T, app, site string) [2]*testenv.Gateway {
	t.Helper()
	app = redisStore() + app
	return [2]*testenv.Gateway{gatewayWith(t, app, site), gatewayWith(t, app, site)}
}
