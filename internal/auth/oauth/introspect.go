package oauth

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"
)

// introspector asks the authorization server about each token, as RFC 7662 has it.
type introspector struct {
	config   *Config
	endpoint *endpoint
}

func newIntrospector(config *Config, now func() time.Time) *introspector {
	return &introspector{config: config, endpoint: newEndpoint("introspection endpoint", now)}
}

func (i *introspector) claims(ctx context.Context, token string) (claims, error) {
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, i.config.URL, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, unavailable("the introspection URL cannot be used")
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("Accept", "application/json")
	// Not sent, but it lets net/http repeat this POST when the server had closed an idle connection.
	r.Header["Idempotency-Key"] = nil
	if i.config.ClientID != "" {
		// RFC 6749, section 2.3.1, form-encodes both parts.
		r.SetBasicAuth(url.QueryEscape(i.config.ClientID), url.QueryEscape(i.config.ClientSecret))
	}
	status, body, err := i.endpoint.call(r)
	if err != nil {
		return nil, err
	}
	return readIntrospection(status, body)
}

func readIntrospection(status int, body []byte) (claims, error) {
	said, _ := parseClaims(body)
	active, stated := said["active"].(bool)
	switch {
	case status == http.StatusUnauthorized || status == http.StatusForbidden || said["error"] == "invalid_client":
		return nil, unavailable("the introspection endpoint refused the gateway with %d; check client ID SECRET", status)
	case status == http.StatusBadRequest && (said["error"] == "unsupported_token_type" || said["error"] == "invalid_token"):
		// Some servers answer so for a JWT, where the RFC has active: false.
		return nil, invalid("the authorization server does not take this kind of token")
	case status != http.StatusOK:
		return nil, unavailable("the introspection endpoint answered %d", status)
	case !stated:
		return nil, unavailable("the introspection endpoint's answer is not JSON with active true or false; check its URL")
	case !active:
		return nil, invalid("it is unknown, expired or revoked")
	}
	return said, nil
}
