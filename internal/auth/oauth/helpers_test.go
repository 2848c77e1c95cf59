package oauth

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/testenv"
)

const (
	audience = "https://api.example.com/v1"
	issuer   = "https://auth.example.com"
	secret   = "the-client-secret"
)

var start = time.Date(2026, 7, 1, 9, 0, 0, 0, time.UTC)

type clock struct{ passed atomic.Int64 }

func (c *clock) now() time.Time       { return start.Add(time.Duration(c.passed.Load())) }
func (c *clock) pass(d time.Duration) { c.passed.Add(int64(d)) }

// rig is a verifier and a server whose answers the test decides.
type rig struct {
	*Verifier
	clock
	server  *httptest.Server
	calls   atomic.Int64
	handler atomic.Pointer[http.HandlerFunc]
}

// newRig makes a verifier that checks JWTs if jwt is set, and otherwise introspects.
func newRig(t *testing.T, jwt bool, handler http.HandlerFunc, changes ...func(*Config)) *rig {
	r := &rig{}
	r.serve(handler)
	r.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r.calls.Add(1)
		_ = req.ParseForm() // Until the body is read, the server does not notice a hang-up.
		(*r.handler.Load())(w, req)
	}))
	t.Cleanup(func() {
		r.server.CloseClientConnections()
		r.server.Close()
	})
	config := &Config{URL: r.server.URL + "/?key=" + secret, Issuer: issuer, Audience: []string{audience}, Timeout: testenv.Patience}
	for _, change := range changes {
		change(config)
	}
	var err error
	if jwt {
		r.Verifier, err = New(nil, config, r.clock.now)
	} else {
		config.ClientID, config.ClientSecret = "gateway", secret
		r.Verifier, err = New(config, nil, r.clock.now)
	}
	require.NoError(t, err)
	return r
}

func (r *rig) serve(handler http.HandlerFunc) { r.handler.Store(&handler) }

func hashOf(token string) [32]byte { return sha256.Sum256([]byte(token)) }

func (v *Verifier) try(t *testing.T, token string) (*meter.Caller, error) {
	return v.Verify(t.Context(), token, hashOf(token))
}

func (v *Verifier) accepts(t *testing.T, token string) *meter.Caller {
	t.Helper()
	caller, err := v.try(t, token)
	require.NoError(t, err)
	return caller
}

// fails requires one kind of error, which says why and gives nothing away.
func (v *Verifier) fails(t *testing.T, token string, kind error, why string) {
	t.Helper()
	caller, err := v.try(t, token)
	require.Nil(t, caller)
	require.ErrorIs(t, err, kind)
	require.ErrorContains(t, err, why)
	require.NotContains(t, err.Error(), token)
	require.NotContains(t, err.Error(), secret)
}

// good returns the claims of a good token, with changes. A nil removes a claim.
func good(changes claims) claims {
	c := claims{
		"active": true, "iss": issuer, "aud": audience, "exp": start.Add(24 * time.Hour).Unix(),
		"sub": "alice", "client_id": "app", "scope": "me:read",
	}
	maps.Copy(c, changes)
	maps.DeleteFunc(c, func(_ string, value any) bool { return value == nil })
	return c
}

func answer(status int, body any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}
}

func says(changes claims) http.HandlerFunc { return answer(http.StatusOK, good(changes)) }

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// heldUntil answers for a good token once release is closed.
func heldUntil(release <-chan struct{}) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			says(nil)(w, r)
		case <-r.Context().Done():
		}
	}
}

func waitUntil(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, testenv.Patience, 2*time.Millisecond)
}
