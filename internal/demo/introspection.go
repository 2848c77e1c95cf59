package demo

import (
	"crypto/subtle"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// Grant is the one access token that the demo's introspection endpoint knows.
type Grant struct {
	// Token starts with tcha_at_.
	Token              string
	User, Organization string
	Audience, Scopes   []string
	// ClientID and ClientSecret are what the gateway must present. If both are empty it need present nothing.
	ClientID, ClientSecret string
}

// Introspection returns an RFC 7662 endpoint, on any path, at which only the grant's token is active.
// The token does not run out: each answer gives it another hour.
func Introspection(g Grant, now func() time.Time) http.Handler {
	const maxFormBytes = 64 << 10
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
		id, secret, _ := r.BasicAuth()
		id, _ = url.QueryUnescape(id)
		secret, _ = url.QueryUnescape(secret)
		switch token := r.PostFormValue("token"); {
		case g.ClientID+g.ClientSecret != "" && (id != g.ClientID || !equal(secret, g.ClientSecret)):
			w.Header().Set("WWW-Authenticate", `Basic realm="introspection"`)
			writeJSON(w, http.StatusUnauthorized, object{"error": "invalid_client"})
		case r.Method != http.MethodPost || token == "":
			writeJSON(w, http.StatusBadRequest, object{"error": "invalid_request", "error_description": "POST a form with token"})
		case !equal(token, g.Token):
			writeJSON(w, http.StatusOK, object{"active": false})
		default:
			writeJSON(w, http.StatusOK, object{
				"active": true, "token_type": "Bearer", "client_id": "demo-app", "sub": orNull(g.User), "org_id": orNull(g.Organization),
				"aud": g.Audience, "scope": strings.Join(g.Scopes, " "), "exp": now().Add(time.Hour).Unix(),
			})
		}
	})
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
