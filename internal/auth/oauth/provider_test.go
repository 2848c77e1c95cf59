package oauth

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
	"github.com/quotagate/quotagate/internal/testenv/authserver"
)

func TestWithOIDCProvider(t *testing.T) {
	s := authserver.Start(t)
	var ahead clock
	verifier := func(secret string, withJWT bool) *Verifier {
		jwt := &Config{URL: s.JWKSURL, Issuer: s.Issuer, Audience: []string{authserver.API}, Timeout: testenv.Patience}
		introspect := *jwt
		introspect.URL, introspect.ClientID, introspect.ClientSecret = s.IntrospectURL, authserver.Gateway, secret
		if !withJWT {
			jwt = nil
		}
		v, err := New(&introspect, jwt, func() time.Time { return time.Now().Add(ahead.now().Sub(start)) })
		require.NoError(t, err)
		return v
	}
	v := verifier(authserver.Secret, true)

	for client, actor := range map[string]string{authserver.App: "user", authserver.AppJWT: "user", authserver.Agent: "agent"} {
		t.Run("authorization code and refresh/"+client, func(t *testing.T) {
			want := &meter.Caller{User: "alice@acme", Organization: "acme", Client: client, Actor: actor, Scopes: []string{"me:read", "rooms:read"}}
			first := s.SignIn(t, client, "alice@acme", authserver.API, "me:read rooms:read")
			require.Equal(t, client == authserver.AppJWT, looksLikeJWT(first.Access))
			assert.Equal(t, want, v.accepts(t, first.Access))
			v.fails(t, first.Refresh, ErrInvalid, "no audience")
			v.fails(t, first.ID, ErrInvalid, "typ is not at+jwt")
			v.fails(t, s.SignIn(t, client, "alice", authserver.MCP, "me:read").Access, ErrInvalid, "another audience")
			v.fails(t, s.SignIn(t, client, "alice", "", "").Access, ErrInvalid, "no audience")

			second := s.Refresh(t, client, first.Refresh)
			require.NotEqual(t, first.Access, second.Access)
			assert.Equal(t, want, v.accepts(t, second.Access))
		})
	}
	for _, client := range []string{authserver.Service, authserver.ServiceJWT} {
		t.Run("client credentials/"+client, func(t *testing.T) {
			want := &meter.Caller{Organization: "client:" + client, Client: client, Actor: "app", Scopes: []string{"rooms:read"}}
			assert.Equal(t, want, v.accepts(t, s.ClientCredentials(t, client, authserver.API, "rooms:read")))
		})
	}
	t.Run("an ID token by introspection", func(t *testing.T) {
		_, err := verifier(authserver.Secret, false).try(t, s.SignIn(t, authserver.App, "alice", authserver.API, "me:read").ID)
		assert.ErrorIs(t, err, ErrInvalid)
	})
	t.Run("a wrong client secret", func(t *testing.T) {
		verifier(secret, true).fails(t, "tcha_at_1", ErrUnavailable, "check client ID SECRET")
	})
	t.Run("revocation", func(t *testing.T) {
		token := s.SignIn(t, authserver.App, "alice", authserver.API, "me:read").Access
		v.accepts(t, token)
		s.Revoke(t, authserver.App, token)
		ahead.pass(DefaultCache)
		v.fails(t, token, ErrInvalid, "revoked")
	})
	t.Run("key rotation", func(t *testing.T) {
		issue := func() string { return s.ClientCredentials(t, authserver.ServiceJWT, authserver.API, "rooms:read") }
		first, second := issue(), issue()
		s.RotateKeys(t)
		v.accepts(t, issue())
		v.accepts(t, first)
		s.RotateKeys(t)
		ahead.pass(keysFresh)
		v.fails(t, second, ErrInvalid, "no key")
		v.accepts(t, issue())
	})
	t.Run("the server is down", func(t *testing.T) {
		opaque := s.ClientCredentials(t, authserver.Service, authserver.API, "rooms:read")
		jwt := s.ClientCredentials(t, authserver.ServiceJWT, authserver.API, "rooms:read")
		s.Kill()
		v.fails(t, opaque, ErrUnavailable, "introspection endpoint")
		v.accepts(t, jwt)
		verifier(authserver.Secret, true).fails(t, jwt, ErrUnavailable, "connection refused")
	})
}
