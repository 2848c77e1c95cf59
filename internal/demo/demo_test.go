package demo

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var start = time.Date(2026, 7, 1, 9, 0, 0, 0, time.UTC)

var backends = map[string]func(func() time.Time) http.Handler{"tascha": Tascha, "ephemeral": Ephemeral, "chatwork": Chatwork}

// client calls a backend as the gateway would for one caller.
type client struct {
	t                        *testing.T
	backend                  http.Handler
	now                      *time.Time
	user, organization, mode string
}

// alice returns a member of acme, at a new backend.
func alice(t *testing.T, api string) client {
	now := start
	return client{t: t, backend: backends[api](func() time.Time { return now }), now: &now, user: "alice", organization: "acme"}
}

func (c client) as(user, organization string) client {
	c.user, c.organization = user, organization
	return c
}

func (c client) inTestMode() client {
	c.mode = "test"
	return c
}

func (c client) serve(line, body string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	if !strings.HasPrefix(body, "{") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	r.Header.Set("Tascha-Caller-User", url.PathEscape(c.user))
	r.Header.Set("Tascha-Caller-Organization", url.PathEscape(c.organization))
	r.Header.Set("Tascha-Caller-Mode", c.mode)
	r.Header.Set("X-Request-Id", "request-1")
	w := httptest.NewRecorder()
	c.backend.ServeHTTP(w, r)
	return w
}

// do makes a call such as "GET /v1/me", which must answer with status.
func (c client) do(status int, line, body string) answer {
	c.t.Helper()
	w := c.serve(line, body)
	require.Equal(c.t, status, w.Code, "%s %.80s: %.300s", line, body, w.Body)
	a := answer{raw: w.Body.String()}
	if status != http.StatusNoContent {
		require.NoError(c.t, json.Unmarshal(w.Body.Bytes(), &a.value))
	}
	return a
}

func (c client) get(target string) answer {
	c.t.Helper()
	return c.do(http.StatusOK, "GET "+target, "")
}

type answer struct {
	raw   string
	value any
}

// at returns the value at a path such as "data.0.id".
func (a answer) at(path string) any {
	value := a.value
	for step := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '.' }) {
		if i, err := strconv.Atoi(step); err == nil {
			value = value.([]any)[i]
		} else {
			value = value.(object)[step]
		}
	}
	return value
}

func (a answer) text(path string) string { return a.at(path).(string) }

// each returns one field of every item of the list at path.
func (a answer) each(path, field string) []any {
	fields := []any{}
	for _, item := range a.at(path).([]any) {
		fields = append(fields, item.(object)[field])
	}
	return fields
}

func TestSamplesWorkForAnyCallerInAnyOrder(t *testing.T) {
	samples := Samples()
	require.Len(t, samples, 27)
	clients := map[string]client{}
	for api := range backends {
		clients[api] = alice(t, api)
	}
	for _, who := range [][2]string{{"alice", "acme"}, {"bob", "acme"}, {"山田 100%", ""}} {
		for _, s := range samples {
			c := clients[s.API]
			*c.now = c.now.Add(time.Hour)
			c.as(who[0], who[1]).do(s.Status, s.Method+" "+s.Path, s.Body)
		}
		slices.Reverse(samples)
	}
}

func TestCallersAtOnce(t *testing.T) {
	var callers sync.WaitGroup
	for api := range backends {
		c := alice(t, api)
		for i := range 8 {
			callers.Go(func() {
				for _, s := range Samples() {
					if s.API == api {
						assert.Equal(t, s.Status, c.as(strconv.Itoa(i), "acme").serve(s.Method+" "+s.Path, s.Body).Code, s.Path)
					}
				}
			})
		}
	}
	callers.Wait()
}

func TestErrorsAreInEachDialect(t *testing.T) {
	const why = `"no caller is named: call this backend through the gateway"`
	for api, want := range map[string]string{
		"tascha":    `{"error":{"code":"unauthenticated","message":` + why + `,"requestId":"request-1"}}`,
		"ephemeral": `{"error":{"code":"UNAUTHORIZED","message":` + why + `}}`,
		"chatwork":  `{"errors":[` + why + `]}`,
	} {
		c := alice(t, api)
		assert.JSONEq(t, want, c.as("", "").do(401, "GET /v1/me", "").raw)
		c.do(404, "GET /elsewhere", "")
		c.do(413, "POST /v1/messages", strings.Repeat("x", maxBodyBytes+1))
	}
}

type weight struct{ n int }

func (w *weight) bytes() int { return w.n }

func TestShelfForgetsTheLongestUnused(t *testing.T) {
	var s shelf[string, *weight]
	use := func(key string) *weight { return s.use(key, func() *weight { return &weight{} }) }
	for _, key := range []string{"a", "b", "a", "c"} {
		use(key).n = shelfBytes / 2
	}
	assert.NotZero(t, use("a").n)
	assert.NotZero(t, use("c").n)
	assert.Zero(t, use("b").n)
	assert.Equal(t, shelfBytes, s.bytes)
}

func TestIntrospection(t *testing.T) {
	endpoint := Introspection(Grant{
		Token: "tcha_at_demo", User: "alice", Audience: []string{"api"}, Scopes: []string{"a", "b"}, ClientID: "gateway", ClientSecret: "a+b",
	}, func() time.Time { return start })
	ask := func(status int, secret, form string) string {
		r := httptest.NewRequest(http.MethodPost, "/introspect", strings.NewReader(form))
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.SetBasicAuth("gateway", url.QueryEscape(secret))
		w := httptest.NewRecorder()
		endpoint.ServeHTTP(w, r)
		require.Equal(t, status, w.Code)
		return w.Body.String()
	}
	assert.JSONEq(t, `{"active":true,"token_type":"Bearer","client_id":"demo-app","sub":"alice","org_id":null,"aud":["api"],"scope":"a b","exp":1782900000}`,
		ask(200, "a+b", "token=tcha_at_demo"))
	assert.JSONEq(t, `{"active":false}`, ask(200, "a+b", "token=tcha_at_other"))
	assert.Contains(t, ask(401, "wrong", "token=tcha_at_demo"), "invalid_client")
	assert.Contains(t, ask(400, "a+b", ""), "invalid_request")
}
