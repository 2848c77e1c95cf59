package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestTheExampleLogsNoSecret(t *testing.T) {
	t.Parallel()
	example, err := os.ReadFile(filepath.Join(testenv.Root(t), "Caddyfile.example"))
	require.NoError(t, err)
	dead, sites := testenv.FreeAddr(t), map[string]*testenv.Gateway{}
	env := []string{"CONSOLE_PORT=" + testenv.Port(testenv.FreeAddr(t)), "INTROSPECTION_URL=http://" + dead}
	for _, api := range dialects {
		addr := testenv.FreeAddr(t)
		sites[api] = &testenv.Gateway{URL: "http://" + addr}
		env = append(env, strings.ToUpper(api)+"_PORT="+testenv.Port(addr), strings.ToUpper(api)+"_BACKEND="+dead)
	}
	g := testenv.StartGateway(t, string(example), env...)
	key, wrong := keyFor(g, "ann", "me:read", "rooms.all:read"), unknownKey()

	for secret, status := range map[string]int{key: 502, wrong: 401} {
		call(t, sites["tascha"], "", "GET /v1/me", "X-Api-Key", secret).is(t, status)
		call(t, sites["ephemeral"], secret, "GET /v1/chats").is(t, status)
		call(t, sites["chatwork"], "", "GET /v2/rooms/7/messages", "X-ChatWorkToken", secret).is(t, status)
	}
	call(t, sites["tascha"], "tcha_at_unverifiable", "GET /v1/me").refused(t, 503, "internal_error")
	g.Stop()

	log := g.Log()
	assert.Equal(t, 7, strings.Count(log, "http.log.access"), "each request is in the access log")
	for _, secret := range []string{key, wrong, "tcha_at_unverifiable", "example-secret", "example-token"} {
		assert.NotContains(t, log, secret)
	}
}

func TestALoggerWithoutTheFilterGetsAWarning(t *testing.T) {
	t.Parallel()
	config := testenv.Config{App: embeddedStore + planWith("units 10"), Site: thingsAPI()}
	g := testenv.StartGateway(t, config.Caddyfile())
	assert.NotContains(t, g.Log(), "X-Api-Key")

	config.Site += block("log", "output stdout")
	g.Reload(config.Caddyfile())
	assert.Regexp(t, `"level":"warn".*X-Api-Key`, g.Log())
}
