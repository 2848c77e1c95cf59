// Package authserver runs npm's oidc-provider for tests, and plays the OAuth clients that get tokens from it.
package authserver

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// The server's clients. Those that end in -jwt get JWT access tokens, and the others opaque ones.
const (
	// App, AppJWT and Agent act for a user. Agent's tokens have actor_type agent.
	App    = "app"
	AppJWT = "app-jwt"
	Agent  = "agent"
	// Service and ServiceJWT use client credentials.
	Service    = "service"
	ServiceJWT = "service-jwt"
	// Gateway may introspect.
	Gateway = "gateway"
	// Secret is that of every client which has one. Its signs change under form encoding.
	Secret = "s3cret+of:100%/tests"
)

// Two resources to ask for. They are names, and are never fetched.
const (
	API = "https://api.example.com/v1"
	MCP = "https://api.example.com/mcp"
)

const scopes = "me:read rooms:read messages:read messages:write"

// Server is a running authorization server.
type Server struct {
	*testenv.Process
	Issuer, IntrospectURL, JWKSURL string
}

// Tokens are an answer of the token endpoint.
type Tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

// Start runs a server until the test ends. It needs Node.js, and `npm ci` at the top of the checkout.
func Start(t testing.TB) *Server {
	t.Helper()
	root, addr := testenv.Root(t), testenv.FreeAddr(t)
	require.DirExists(t, filepath.Join(root, "node_modules", "oidc-provider"), "run `npm ci`, as `make test` does")
	issuer := "http://" + addr
	s := &Server{Issuer: issuer, IntrospectURL: issuer + "/token/introspection", JWKSURL: issuer + "/jwks"}
	settings, err := json.Marshal(map[string]string{
		"port": testenv.Port(addr), "issuer": issuer, "redirect": s.redirect(), "secret": Secret, "scopes": scopes,
	})
	require.NoError(t, err)
	s.Process = testenv.Spawn(t, exec.Command("node", filepath.Join(root, "internal", "testenv", "authserver", "server.mjs"), string(settings)))
	s.Await(func() error {
		answer, err := newClient().Get(s.JWKSURL)
		if err != nil {
			return err
		}
		return answer.Body.Close()
	})
	return s
}

// SignIn runs the authorization code flow with PKCE. A user such as alice@acme is in the organization acme.
// With no resource the access token has no audience.
func (s *Server) SignIn(t testing.TB, client, user, resource, scope string) Tokens {
	t.Helper()
	verifier := rand.Text() + rand.Text()
	challenge := sha256.Sum256([]byte(verifier))
	query := url.Values{
		"response_type": {"code"}, "client_id": {client}, "redirect_uri": {s.redirect()}, "login_hint": {user},
		"scope": {strings.TrimSpace("openid " + scope)}, "resource": {resource},
		"code_challenge_method": {"S256"}, "code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])},
	}
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	browser := newClient()
	browser.Jar = jar
	answer, err := browser.Get(s.Issuer + "/auth?" + query.Encode())
	require.NoError(t, err)
	require.NoError(t, answer.Body.Close())
	// The last redirect ends on a page that does not exist, with the code in its address.
	code := answer.Request.URL.Query().Get("code")
	require.NotEmpty(t, code, "the flow ended at %s with %s", answer.Request.URL, answer.Status)
	return s.post(t, "/token", client, url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {s.redirect()}, "resource": {resource},
	})
}

// Refresh trades a refresh token for new tokens.
func (s *Server) Refresh(t testing.TB, client, refresh string) Tokens {
	t.Helper()
	return s.post(t, "/token", client, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refresh}})
}

// ClientCredentials returns an access token that has no user.
func (s *Server) ClientCredentials(t testing.TB, client, resource, scope string) string {
	t.Helper()
	return s.post(t, "/token", client, url.Values{"grant_type": {"client_credentials"}, "resource": {resource}, "scope": {scope}}).Access
}

// Revoke revokes an opaque token of a client's.
func (s *Server) Revoke(t testing.TB, client, token string) {
	t.Helper()
	s.post(t, "/token/revocation", client, url.Values{"token": {token}})
}

// RotateKeys makes the server sign with a new key. It still publishes the one before, and withdraws any older one.
func (s *Server) RotateKeys(t testing.TB) {
	t.Helper()
	s.post(t, "/rotate-keys", App, url.Values{})
}

func (s *Server) redirect() string { return s.Issuer + "/callback" }

func (s *Server) post(t testing.TB, path, client string, form url.Values) Tokens {
	t.Helper()
	form.Set("client_id", client)
	r, err := http.NewRequest(http.MethodPost, s.Issuer+path, strings.NewReader(form.Encode()))
	require.NoError(t, err)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if client == Service || client == ServiceJWT {
		r.SetBasicAuth(client, url.QueryEscape(Secret))
	}
	answer, err := newClient().Do(r)
	require.NoError(t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, answer.StatusCode, "POST %s: %s", path, body)
	var tokens Tokens
	if len(body) > 0 {
		require.NoError(t, json.Unmarshal(body, &tokens))
	}
	return tokens
}

func newClient() *http.Client {
	return &http.Client{Timeout: testenv.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
}
