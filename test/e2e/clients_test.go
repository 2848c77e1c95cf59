package e2e

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/hashicorp/go-retryablehttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

func TestAClientThatObeysRetryAfterIsNotRefusedTwice(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		algorithms := []string{"window", "sliding", "smooth"}
		var operations []string
		for _, algorithm := range algorithms {
			operations = append(operations, block("operation GET /"+algorithm, "limit user 2/2s "+algorithm))
		}
		g := gatewayWith(t, store+planWith("units unlimited"), thingsAPI(operations...)+newBackend(t, nil).Proxy)
		key := keyFor(g, "ann")

		for _, algorithm := range algorithms {
			var statuses []int
			client := retryablehttp.NewClient()
			client.Logger = nil
			client.RetryWaitMin, client.RetryWaitMax = 0, 0 // all waiting is Retry-After's
			client.ResponseLogHook = func(_ retryablehttp.Logger, r *http.Response) { statuses = append(statuses, r.StatusCode) }

			for calls := 0; len(statuses) < 2; calls++ {
				require.Less(t, calls, 100, "the limit was never reached")
				statuses = nil
				_, err := readReply(client.StandardClient().Do(newRequest(t.Context(), g, key, "GET /"+algorithm, "")))
				require.NoError(t, err)
			}
			assert.Equal(t, []int{429, 200}, statuses, algorithm)
		}
	})
}

const parseHeadersScript = `
import { getRateLimit } from 'ratelimit-header-parser'
const [key, ...urls] = process.argv.slice(1)
const results = []
for (const url of urls) {
	const { limit, remaining, reset } = getRateLimit(await fetch(url, { headers: { authorization: 'Bearer ' + key } }))
	results.push({ limit, remaining, seconds: (reset - Date.now()) / 1000 })
}
console.log(JSON.stringify(results))
`

func TestRatelimitHeaderParserReadsOurHeaders(t *testing.T) {
	t.Parallel()
	site := inEachDialect(block("operation GET /things")) +
		block("quotagate /ietf/* ietf", "headers ietf", block("operation GET /ietf/things"))
	g := gatewayWith(t, embeddedStore+planWith("units 100", "limit user 4/1h"), site+newBackend(t, nil).Proxy)

	args := []string{"--input-type=module", "--eval", parseHeadersScript, keyFor(g, "ann")}
	for _, api := range []string{"tascha", "ephemeral", "chatwork", "ietf", "tascha"} {
		args = append(args, g.URL+"/"+api+"/things")
	}
	var stderr strings.Builder
	node := exec.CommandContext(t.Context(), "node", args...)
	node.Dir, node.Stderr = testenv.Root(t), &stderr
	output, err := node.Output()
	require.NoError(t, err, "this needs node and `npm install`:\n%s", &stderr)

	var parsed []struct {
		Limit, Remaining int
		Seconds          float64
	}
	require.NoError(t, json.Unmarshal(output, &parsed))
	require.Len(t, parsed, 5)
	for i, remaining := range []int{3, 2, 1, 0, 0} {
		assert.Equal(t, 4, parsed[i].Limit, string(output))
		assert.Equal(t, remaining, parsed[i].Remaining, string(output))
		assert.InDelta(t, 3600, parsed[i].Seconds, 600, string(output))
	}
}
