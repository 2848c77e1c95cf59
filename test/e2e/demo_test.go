package e2e

import (
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/demo"
	"github.com/quotagate/quotagate/internal/testenv"
)

// runningDemo is what `quotagate demo` printed.
type runningDemo struct {
	printed                           string
	key, token, console, consoleToken string
	// sites have only a URL, for the functions that make requests.
	sites map[string]*testenv.Gateway
}

func startDemo(t *testing.T, g *testenv.Gateway) runningDemo {
	t.Helper()
	earlier := 0
	if g.Process != nil {
		earlier = len(g.Log())
	}
	g.StartWith("demo", "--port", "0", "--admin-port", testenv.Port(g.AdminAddr))
	eventually(t, func(c *assert.CollectT) { assert.Contains(c, g.Log()[earlier:], "Ctrl-C") })

	d := runningDemo{printed: g.Log()[earlier:], sites: map[string]*testenv.Gateway{}}
	find := func(pattern string) string {
		match := regexp.MustCompile(pattern).FindStringSubmatch(d.printed)
		require.NotNil(t, match, "%s in:\n%s", pattern, d.printed)
		return match[1]
	}
	d.key, d.token = find(`API key +(\S+)`), find(`OAuth token  +(\S+)`)
	d.console, d.consoleToken = find(`Console +(http\S+)/`), find(`Console token +(\S+)`)
	for api, path := range map[string]string{"tascha": "/v1/rooms", "ephemeral": "/v1/messages", "chatwork": "/v2/"} {
		d.sites[api] = &testenv.Gateway{URL: find(`(http://[\d.:]+)` + path)}
	}
	return d
}

func TestTheDemoDoesTheMainJobAndRemembers(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"embedded", "redis"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			var env []string
			if store == "redis" {
				redis := testenv.Redis(t)
				env = append(env, "REDIS_URL="+redis.URL)
				defer func() { assert.NotZero(t, redis.Nodes[0].Client.DBSize(t.Context()).Val()) }()
			}
			g := testenv.NewGateway(t, "", env...)
			first := startDemo(t, g)

			// The example's store_timeout is the default, which an overloaded machine can miss.
			get := func(d runningDemo, api, credential, line, body string) (got reply) {
				eventually(t, func(c *assert.CollectT) {
					var err error
					got, err = roundTrip(newRequest(t.Context(), d.sites[api], credential, line, body))
					require.NoError(c, err)
					assert.NotEqual(c, 503, got.Status)
				})
				return got
			}
			used := 0
			for i, s := range demo.Samples() {
				credential := []string{first.key, first.token}[i%2]
				got := get(first, s.API, credential, s.Method+" "+s.Path, s.Body).is(t, s.Status).metered(t).
					has(t, "Tascha-Api-Units-Limit", "20000")
				assertMonthEndsInTokyo(t, got)
				used += sampleCost(s)
			}
			get(first, "tascha", first.key, "GET /v1/rooms?limit=201", "").refused(t, 400, "validation_error")
			get(first, "chatwork", first.key, "GET /v2/rooms/7/messages/1", "").has(t, "X-RateLimit-Limit", "300")
			used++
			call(t, &testenv.Gateway{URL: first.console}, first.consoleToken, "GET /quotagate/keys").is(t, 200)

			for _, command := range regexp.MustCompile(`(?m)^  (`+regexp.QuoteMeta(g.Binary)+` .*)$`).FindAllStringSubmatch(first.printed, -1) {
				output, err := exec.CommandContext(t.Context(), "sh", "-c", command[1]).CombinedOutput()
				assert.NoError(t, err, "%s\n%s", command[1], output)
			}

			g.Stop()
			second := startDemo(t, g)
			assert.Equal(t, []string{first.key, first.token, first.consoleToken}, []string{second.key, second.token, second.consoleToken})
			requireBilled(t, g, "org:acme", int64(used))

			// The printed key always works, even if the last one was revoked.
			var keys struct{ Data []testenv.Key }
			g.Admin("GET", "/quotagate/keys?account=org:acme", nil, &keys)
			require.Len(t, keys.Data, 1)
			g.Admin("POST", "/quotagate/keys/"+keys.Data[0].ID+"/revoke", nil, nil)
			g.Stop()
			third := startDemo(t, g)
			get(third, "tascha", third.key, "GET /v1/me", "").is(t, 200)
		})
	}
}

func TestTheDemoSaysWhyItCannotStart(t *testing.T) {
	t.Parallel()
	g := testenv.NewGateway(t, "", "REDIS_URL=redis://:hunter2@"+testenv.FreeAddr(t))
	busy, err := net.Listen("tcp", g.Addr)
	require.NoError(t, err)
	defer busy.Close()

	for says, flags := range map[string][]string{
		"--port":       {"--port", testenv.Port(g.Addr), "--admin-port", "0"},
		"--admin-port": {"--port", "0", "--admin-port", testenv.Port(g.Addr)},
		"--dir":        {"--port", "0", "--admin-port", "0", "--dir", filepath.Join(g.ConfigFile, "below")},
		"REDIS_URL":    {"--port", "0", "--admin-port", "0"},
	} {
		result := g.Run(append([]string{"demo"}, flags...)...)
		assert.Equal(t, 1, result.Code, says)
		_, message, _ := strings.Cut(result.Stderr, "Error: ")
		assert.Contains(t, message, says)
		assert.NotContains(t, result.Stderr, "hunter2")
	}
}

func TestTheExampleIsValidOnItsOwn(t *testing.T) {
	t.Parallel()
	result := testenv.NewGateway(t, "").Run("validate", "--config", "Caddyfile.example")
	assert.Zero(t, result.Code, result.Stderr)
	assert.NotContains(t, result.Stderr, "not formatted")
}
