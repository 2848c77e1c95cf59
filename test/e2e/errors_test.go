package e2e

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// inDialect requires a status, and the body that the dialect makes of a tascha code.
func (r reply) inDialect(t *testing.T, dialect string, status int, code string) reply {
	t.Helper()
	r.is(t, status)
	assert.Contains(t, r.Header.Get("Content-Type"), "application/json")
	assert.NotEmpty(t, r.Header.Get("X-Request-Id"))

	var message string
	var want any
	switch dialect {
	case "tascha":
		message = r.text(t, "error.message")
		fields := map[string]any{"code": code, "message": message, "requestId": r.Header.Get("X-Request-Id")}
		if details := r.field(t, "error.details"); details != nil {
			fields["details"] = details
		}
		want = map[string]any{"error": fields}
	case "ephemeral":
		message = r.text(t, "error.message")
		want = map[string]any{"error": map[string]any{"code": ephemeralCode(status, code), "message": message}}
	case "chatwork":
		message = r.text(t, "errors.0")
		want = map[string]any{"errors": []string{message}}
	}
	assert.NotEmpty(t, message)
	wantJSON, err := json.Marshal(want)
	require.NoError(t, err)
	assert.JSONEq(t, string(wantJSON), r.Body)
	return r
}

func ephemeralCode(status int, code string) string {
	switch {
	case status == 401:
		return "UNAUTHORIZED"
	case code == "validation_error":
		return "INVALID_REQUEST"
	}
	return strings.ToUpper(code)
}

// deadKeys returns a revoked key and an expired one.
func deadKeys(t *testing.T, g *testenv.Gateway, probe string) (revoked, expired string) {
	t.Helper()
	key := g.CreateKey(testenv.KeySpec{User: "gone"})
	g.Admin("POST", "/quotagate/keys/"+key.ID+"/revoke", nil, nil)

	// A key cannot be born expired, and a slow machine may miss so near a date.
	var brief testenv.Key
	eventually(t, func(c *assert.CollectT) {
		_, answer, err := g.TryAdmin("POST", "/quotagate/keys", testenv.KeySpec{User: "late", ExpiresAt: time.Now().Add(1500 * time.Millisecond)})
		require.NoError(c, err)
		require.NoError(c, json.Unmarshal(answer, &brief))
		assert.NotEmpty(c, brief.Secret, string(answer))
	})
	eventuallyGets(t, 401, func() *http.Request { return newRequest(t.Context(), g, brief.Secret, probe, "") })
	return key.Secret, brief.Secret
}

// unknownKey returns a new secret of the right shape.
func unknownKey() string { return "tcha_live_" + (rand.Text() + rand.Text())[:43] }

func TestEveryErrorInEveryDialect(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	site := inEachDialect("max_body 1KiB",
		block("operation GET /things"), block("operation POST /things"), block("operation GET /dead"), block("operation GET /slow"),
		block("operation GET /scoped", "scopes a:read b:read"), block("operation GET /mine", "user_only"),
		block("operation GET /dear", "cost 5000"), block("operation GET /once", "limit user 1/1h"),
	) + "@dead path */dead\n@slow path */slow\nreverse_proxy @dead " + testenv.FreeAddr(t) + "\n" +
		block("reverse_proxy @slow "+backend.Addr, block("transport http", "response_header_timeout 50ms")) + backend.Proxy
	g := gatewayWith(t, redisStore()+planWith("units 1000", "limit api_key 5000/1h"), site)

	key := keyFor(g, "ann", "c:read")
	ofOrganization := g.CreateKey(testenv.KeySpec{Organization: "acme"}).Secret
	revoked, expired := deadKeys(t, g, "GET /tascha/scoped")

	for _, dialect := range dialects {
		t.Run(dialect, func(t *testing.T) {
			base := " /" + dialect
			for code, credential := range map[string]string{
				"unauthenticated": "", "invalid_api_key": unknownKey(), "revoked_api_key": revoked, "expired_api_key": expired,
			} {
				got := call(t, g, credential, "GET"+base+"/things").inDialect(t, dialect, 401, code)
				challenge := got.Header.Get("WWW-Authenticate")
				assert.Regexp(t, `^Bearer\b`, challenge)
				assert.Equal(t, credential != "", strings.Contains(challenge, `error="invalid_token"`), challenge)
				if dialect == "chatwork" {
					assert.JSONEq(t, `{"errors":["Invalid API token"]}`, got.Body)
				}
			}

			scoped := call(t, g, key, "GET"+base+"/scoped").inDialect(t, dialect, 403, "insufficient_scope").metered(t)
			assert.Regexp(t, `^Bearer .*error="insufficient_scope"`, scoped.Header.Get("WWW-Authenticate"))
			if dialect == "tascha" {
				assert.Equal(t, []any{"c:read"}, scoped.field(t, "error.details.granted"))
				assert.Contains(t, scoped.field(t, "error.details.required"), "a:read")
			}
			userOnly := call(t, g, ofOrganization, "GET"+base+"/mine").inDialect(t, dialect, 403, "forbidden").metered(t)
			assert.Regexp(t, `^Bearer\b`, userOnly.Header.Get("WWW-Authenticate"))

			call(t, g, key, "GET"+base+"/nothing").inDialect(t, dialect, 404, "not_found")
			allow := call(t, g, key, "DELETE"+base+"/things").inDialect(t, dialect, 405, "not_found").Header.Get("Allow")
			assert.ElementsMatch(t, []string{"GET", "HEAD", "POST"}, strings.Split(allow, ", "))

			post := func(id, body string) reply {
				return send(t, g, key, "POST"+base+"/things", body, "Idempotency-Key", id)
			}
			post(strings.Repeat("k", 256), "a=1").inDialect(t, dialect, 400, "validation_error").metered(t)
			post("large", strings.Repeat("a", 1025)).inDialect(t, dialect, 413, "validation_error").metered(t)
			post("twice", "a=1").is(t, 200)
			post("twice", "a=2").inDialect(t, dialect, 409, "idempotency_conflict").metered(t)

			call(t, g, key, "GET"+base+"/once").is(t, 200)
			for path, code := range map[string]string{"/once": "rate_limit_exceeded", "/dear": "api_units_exceeded"} {
				got := call(t, g, key, "GET"+base+path).inDialect(t, dialect, 429, code).metered(t)
				assert.Positive(t, got.number(t, "Retry-After"))
			}

			call(t, g, key, "GET"+base+"/dead").inDialect(t, dialect, 502, "internal_error").metered(t)
			call(t, g, key, "GET"+base+"/slow", "Stub-Hold", "1").inDialect(t, dialect, 504, "internal_error").metered(t)

			own := call(t, g, key, "GET"+base+"/things", "Stub-Status", "418").is(t, 418).metered(t)
			assert.Regexp(t, `^\{"n":\d+\}$`, own.Body, "the backend's own error is untouched")
		})
	}
	requireBilled(t, g, "user:ann", 2*int64(len(dialects)))
}
