package testenv

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"time"
)

// Each reload replaces the admin endpoint, so a kept connection would be a dead one.
var adminClient = &http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}

// KeySpec is the body of POST keys.
type KeySpec struct {
	User         string    `json:"user,omitempty"`
	Organization string    `json:"organization,omitempty"`
	Scopes       []string  `json:"scopes,omitempty"`
	APIs         []string  `json:"apis,omitempty"`
	Name         string    `json:"name,omitempty"`
	Test         bool      `json:"test,omitempty"`
	ExpiresAt    time.Time `json:"expires_at,omitzero"`
}

// Key is a key that was just created.
type Key struct {
	ID     string `json:"id"`
	Secret string `json:"secret"`
}

// Usage is an account's units in this month.
type Usage struct {
	Used      int64 `json:"used"`
	Confirmed int64 `json:"confirmed"`
	Reserved  int64 `json:"reserved"`
}

// CreateKey creates a key.
func (g *Gateway) CreateKey(spec KeySpec) Key {
	g.t.Helper()
	var key Key
	g.Admin("POST", "/quotagate/keys", spec, &key)
	return key
}

// Usage reads the units of an account, such as "org:acme".
func (g *Gateway) Usage(account string) Usage {
	g.t.Helper()
	var usage Usage
	g.Admin("GET", "/quotagate/usage?account="+url.QueryEscape(account), nil, &usage)
	return usage
}

// Admin makes a request to the admin endpoint that must succeed, and decodes the answer into out, unless that is nil.
func (g *Gateway) Admin(method, path string, body, out any) {
	g.t.Helper()
	status, answer, err := g.TryAdmin(method, path, body)
	must(g.t, err, "%s %s", method, path)
	if status >= 300 {
		g.t.Fatalf("%s %s: status %d: %s", method, path, status, answer)
	}
	if out != nil {
		must(g.t, json.Unmarshal(answer, out), "%s %s: decode %.200q", method, path, answer)
	}
}

// TryAdmin makes a request to the admin endpoint. A body is nil, a string or []byte to send as it is,
// or a value to send as JSON. Header has names and values in turn.
func (g *Gateway) TryAdmin(method, path string, body any, header ...string) (status int, answer []byte, err error) {
	var payload []byte
	switch body := body.(type) {
	case nil:
	case string:
		payload = []byte(body)
	case []byte:
		payload = body
	default:
		if payload, err = json.Marshal(body); err != nil {
			return 0, nil, err
		}
	}
	request, err := http.NewRequest(method, "http://"+g.AdminAddr+path, bytes.NewReader(payload))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := adminClient.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(response.Body)
	return response.StatusCode, answer, err
}
