package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quotagate/quotagate/internal/testenv"
	"github.com/quotagate/quotagate/internal/testenv/authserver"
)

// oauthGateway starts the TAS-CHA API with both ways to check the server's tokens, each with this cache time.
func oauthGateway(t *testing.T, s *authserver.Server, app, cache string) (*testenv.Gateway, *stubBackend) {
	t.Helper()
	backend := newBackend(t, nil)
	both := fmt.Sprintf("issuer %s\naudience %s\ncache %s\ntimeout %s", s.Issuer, authserver.API, cache, testenv.Patience)
	site := apiWith("tascha",
		block("introspect "+s.IntrospectURL, "client "+authserver.Gateway+" {env.INTROSPECTION_SECRET}", both),
		block("jwt "+s.JWKSURL, both),
		"resource_metadata "+authserver.API+" "+s.Issuer,
	) + backend.Proxy
	return testenv.StartGateway(t, testenv.Config{App: app, Site: site}.Caddyfile(), "INTROSPECTION_SECRET="+authserver.Secret), backend
}

// oauthCaller returns the user, organization, client and actor that the backend was last told.
func oauthCaller(t *testing.T, backend *stubBackend) []string {
	t.Helper()
	header := backend.last(t).Header
	assert.Empty(t, header.Values("Authorization"))
	assert.Empty(t, header.Values("Tascha-Caller-Key"))
	var caller []string
	for _, name := range []string{"User", "Organization", "Client", "Actor"} {
		value, err := url.PathUnescape(header.Get("Tascha-Caller-" + name))
		assert.NoError(t, err)
		caller = append(caller, value)
	}
	return caller
}

func TestOAuthTokens(t *testing.T) {
	t.Parallel()
	s := authserver.Start(t)
	g, backend := oauthGateway(t, s, redisStore()+planWith("units 1000")+"address_guard off", "50ms")
	const metadata = `resource_metadata="https://api.example.com/.well-known/oauth-protected-resource/v1"`

	t.Run("a user's token is metered", func(t *testing.T) {
		for client, actor := range map[string]string{authserver.App: "user", authserver.AppJWT: "user", authserver.Agent: "agent"} {
			token := s.SignIn(t, client, "alice@acme", authserver.API, "messages:write").Access
			send(t, g, token, "POST /v1/rooms/1/messages", `{"body":"Hi"}`).is(t, http.StatusOK)
			assert.Equal(t, []string{"alice@acme", "acme", client, actor}, oauthCaller(t, backend))
			lacking := call(t, g, token, "GET /v1/rooms").refused(t, http.StatusForbidden, "insufficient_scope")
			assert.Contains(t, lacking.Header.Get("WWW-Authenticate"), `error="insufficient_scope"`)
			assert.NotContains(t, g.Log(), token)
		}
		requireBilled(t, g, "org:acme", 9)
	})
	t.Run("a client pays for itself", func(t *testing.T) {
		for _, client := range []string{authserver.Service, authserver.ServiceJWT} {
			token := s.ClientCredentials(t, client, authserver.API, "rooms:read messages:write")
			call(t, g, token, "GET /v1/rooms").is(t, http.StatusOK).costs(t, 1, 1)
			assert.Equal(t, []string{"", "client:" + client, client, "app"}, oauthCaller(t, backend))
			send(t, g, token, "POST /v1/rooms/1/messages", `{"body":"Hi"}`).refused(t, http.StatusForbidden, "forbidden")
			requireBilled(t, g, "org:client:"+client, 1)
		}
	})
	t.Run("other tokens are refused", func(t *testing.T) {
		served := backend.count()
		for _, client := range []string{authserver.App, authserver.AppJWT} {
			tokens := s.SignIn(t, client, "bob", authserver.API, "me:read")
			forMCP, forNobody := s.SignIn(t, client, "bob", authserver.MCP, "me:read"), s.SignIn(t, client, "bob", "", "")
			for _, token := range []string{tokens.Refresh, tokens.ID, forMCP.Access, forNobody.Access, "tcha_at_unknown"} {
				challenge := call(t, g, token, "GET /v1/me").refused(t, http.StatusUnauthorized, "unauthenticated").Header.Get("WWW-Authenticate")
				assert.Contains(t, challenge, `error="invalid_token"`)
				assert.Contains(t, challenge, metadata)
			}
		}
		assert.Equal(t, served, backend.count())
	})
	t.Run("a client finds the authorization server", func(t *testing.T) {
		challenge := call(t, g, "", "GET /v1/me").is(t, http.StatusUnauthorized).Header.Get("WWW-Authenticate")
		assert.Contains(t, challenge, metadata)
		assert.NotContains(t, challenge, "error=")
		document := call(t, g, "", "GET /.well-known/oauth-protected-resource/v1").is(t, http.StatusOK)
		assert.Equal(t, authserver.API, document.field(t, "resource"))
		assert.Equal(t, []any{s.Issuer}, document.field(t, "authorization_servers"))
		assert.Contains(t, document.field(t, "scopes_supported"), "me:read")
	})
	t.Run("revocation", func(t *testing.T) {
		token := s.SignIn(t, authserver.App, "carol", authserver.API, "me:read").Access
		call(t, g, token, "GET /v1/me").is(t, http.StatusOK)
		s.Revoke(t, authserver.App, token)
		eventually(t, func(c *assert.CollectT) {
			assert.Equal(c, http.StatusUnauthorized, (<-inBackground(newRequest(t.Context(), g, token, "GET /v1/me", ""))).Status)
		})
	})
	t.Run("key rotation", func(t *testing.T) {
		before := s.SignIn(t, authserver.AppJWT, "dave", authserver.API, "me:read")
		s.RotateKeys(t)
		call(t, g, s.Refresh(t, authserver.AppJWT, before.Refresh).Access, "GET /v1/me").is(t, http.StatusOK)
		call(t, g, before.Access, "GET /v1/me").is(t, http.StatusOK)
	})
	t.Run("the server is down", func(t *testing.T) {
		opaque := s.SignIn(t, authserver.App, "erin", authserver.API, "me:read").Access
		jwt := s.SignIn(t, authserver.AppJWT, "erin", authserver.API, "me:read").Access
		s.Kill()
		down := call(t, g, opaque, "GET /v1/me").refused(t, http.StatusServiceUnavailable, "internal_error")
		assert.Positive(t, down.number(t, "Retry-After"))
		assert.NotContains(t, down.Body, "127.0.0.1")
		call(t, g, jwt, "GET /v1/me").is(t, http.StatusOK)
		call(t, g, keyFor(g, "erin", "me:read"), "GET /v1/me").is(t, http.StatusOK).costs(t, 1, 2)
		assert.NotContains(t, g.Log(), opaque)
		assert.NotContains(t, g.Log(), authserver.Secret)
	})
}

func TestOAuthRefreshingATokenRefillsNoLimit(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		s := authserver.Start(t)
		g, _ := oauthGateway(t, s, store+planWith("units 1000", "limit actor 2/1h", "limit user 5/1h"), "30s")
		// Each client has an actor's counter of its own, and the user's counter is over all three.
		for _, step := range []struct {
			client   string
			admitted int
			scope    string
		}{{authserver.App, 2, "actor"}, {authserver.AppJWT, 2, "actor"}, {authserver.Agent, 1, "user"}} {
			tokens := s.SignIn(t, step.client, "alice", authserver.API, "me:read")
			for range step.admitted {
				call(t, g, tokens.Access, "GET /v1/me").is(t, http.StatusOK)
			}
			for _, token := range []string{tokens.Access, s.Refresh(t, step.client, tokens.Refresh).Access} {
				call(t, g, token, "GET /v1/me").refused(t, http.StatusTooManyRequests, "rate_limit_exceeded").has(t, "Tascha-RateLimit-Scope", step.scope)
			}
		}
		requireBilled(t, g, "user:alice", 5)
	})
}
