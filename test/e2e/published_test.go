//go:build shared

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/quotagate/quotagate/internal/demo"
	"github.com/quotagate/quotagate/internal/testenv"
)

func publishedFile(t *testing.T) string {
	return filepath.Join(testenv.Root(t), "..", "shared", "specs", "tascha-public-api.yaml")
}

func publishedAPI(t *testing.T) string {
	return block("quotagate tascha", "openapi "+strconv.Quote(publishedFile(t)), "validate", "max_body 1KiB")
}

func TestSharedPublishedFileMetersAll16Operations(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		g := gatewayWith(t, store+planWith("units 20000", "limit api_key 300/1m"), publishedAPI(t)+proxyTo(t, demo.Tascha(time.Now)))
		samples := slices.DeleteFunc(demo.Samples(), func(s demo.Sample) bool { return s.API != "tascha" })
		require.Len(t, samples, 16)
		meterSamples(t, g, samples)
	})
}

// publishedSchemas returns a function that checks a value against one of the published file's components.
func publishedSchemas(t *testing.T) func(pointer string, value any) error {
	text, err := os.ReadFile(publishedFile(t))
	require.NoError(t, err)
	var document struct{ Components map[string]any }
	require.NoError(t, yaml.Unmarshal(text, &document))

	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	require.NoError(t, compiler.AddResource("published.json", map[string]any{"components": document.Components}))
	return func(pointer string, value any) error {
		schema, err := compiler.Compile("published.json#/components/" + pointer)
		require.NoError(t, err)
		return schema.Validate(value)
	}
}

func TestSharedOurAnswersFitThePublishedSchema(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	app := "store redis " + redis.URL + "\nstore_timeout 5s\n" + planWith("units 50", "limit user 10/1h")
	g := gatewayWith(t, app, publishedAPI(t)+"reverse_proxy /v1/event-types "+testenv.FreeAddr(t)+"\n"+newBackend(t, nil).Proxy)
	key, spender, hasty := keyFor(g, "ann", demo.Scopes()...), keyFor(g, "bob", "me:read"), keyFor(g, "cy", "me:read")
	revoked, expired := deadKeys(t, g, "GET /v1/me")
	const post = "POST /v1/rooms/r/messages"
	send(t, g, key, post, `{"body":"a"}`, idempotencyKey, "k").is(t, 200)
	call(t, g, spender, "GET /v1/me", "Stub-Cost", "50").is(t, 200)
	require.Equal(t, 10, admitted(t, g, hasty, "GET /v1/me", 10))

	answers := []reply{
		call(t, g, "", "GET /v1/me").refused(t, 401, "unauthenticated"),
		call(t, g, unknownKey(), "GET /v1/me").refused(t, 401, "invalid_api_key"),
		call(t, g, revoked, "GET /v1/me").refused(t, 401, "revoked_api_key"),
		call(t, g, expired, "GET /v1/me").refused(t, 401, "expired_api_key"),
		call(t, g, spender, "GET /v1/rooms").refused(t, 403, "insufficient_scope"),
		send(t, g, memberKey(g, "acme", "", "messages:write"), post, `{"body":"a"}`).refused(t, 403, "forbidden"),
		call(t, g, key, "GET /v1/nothing").refused(t, 404, "not_found"),
		call(t, g, key, "DELETE /v1/me").refused(t, 405, "not_found"),
		call(t, g, key, "GET /v1/rooms?limit=201").refused(t, 400, "validation_error"),
		send(t, g, key, post, `{"body":"`+strings.Repeat("a", 1024)+`"}`).refused(t, 413, "validation_error"),
		send(t, g, key, post, `{"body":"b"}`, idempotencyKey, "k").refused(t, 409, "idempotency_conflict"),
		call(t, g, hasty, "GET /v1/me").refused(t, 429, "rate_limit_exceeded"),
		call(t, g, spender, "GET /v1/me").refused(t, 429, "api_units_exceeded"),
		call(t, g, key, "GET /v1/event-types").refused(t, 502, "internal_error"),
	}
	redis.Nodes[0].Kill()
	answers = append(answers, call(t, g, key, "GET /v1/me").refused(t, 503, "rate_limit_backend_unavailable"))

	fits := publishedSchemas(t)
	require.Error(t, fits("schemas/PublicApiError", map[string]any{"error": map[string]any{"code": "other", "message": "", "requestId": ""}}))
	for _, answer := range answers {
		body, err := jsonschema.UnmarshalJSON(strings.NewReader(answer.Body))
		require.NoError(t, err)
		assert.NoError(t, fits("schemas/PublicApiError", body), answer.Body)
		for _, name := range slices.Concat(limitHeaders, unitHeaders, []string{"Retry-After", "Tascha-RateLimit-Subject", "X-Request-Id"}) {
			for _, text := range answer.Header.Values(name) {
				var value any = text
				if _, err := strconv.Atoi(text); err == nil {
					value = json.Number(text)
				}
				assert.NoError(t, fits("headers/"+strings.ReplaceAll(name, "-", "")+"/schema", value), name)
			}
		}
	}
}
