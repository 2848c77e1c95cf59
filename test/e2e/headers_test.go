package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

var dialects = []string{"tascha", "ephemeral", "chatwork"}

var (
	limitHeaders = []string{"RateLimit-Limit", "RateLimit-Remaining", "RateLimit-Reset", "RateLimit-Policy", "Tascha-RateLimit-Scope"}
	unitHeaders  = []string{
		"Tascha-Api-Units-Limit", "Tascha-Api-Units-Used", "Tascha-Api-Units-Remaining", "Tascha-Api-Units-Cost", "Tascha-Api-Units-Reset",
	}
)

// metered checks that each header of an authenticated caller is there, once.
func (r reply) metered(t *testing.T) reply {
	t.Helper()
	for _, names := range [][]string{limitHeaders, unitHeaders, {"X-Request-Id"}} {
		for _, name := range names {
			assert.Len(t, r.Header.Values(name), 1, "%s on a %d", name, r.Status)
		}
	}
	return r
}

// inEachDialect declares one API for each dialect, under /DIALECT, with these lines in its block.
func inEachDialect(lines ...string) (site string) {
	for _, name := range dialects {
		site += block("quotagate /"+name+"/* "+name, append([]string{"dialect " + name, "base_path /" + name}, lines...)...)
	}
	return site
}

func TestEveryHeaderInEveryDialect(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		site := inEachDialect(block("operation GET /things", "cost 2"), block("operation GET /secrets", "scopes secrets:read"))
		g := gatewayWith(t, store+"time_zone Asia/Tokyo\n"+planWith("units 20000", "limit user 3/1h"), site+newBackend(t, nil).Proxy)

		for _, dialect := range dialects {
			key := keyFor(g, dialect, "me:read")
			first := call(t, g, key, "GET /"+dialect+"/things").is(t, 200).metered(t).has(t,
				"RateLimit-Limit", "3", "RateLimit-Remaining", "2", "RateLimit-Reset", "3600", "RateLimit-Policy", "3;w=3600",
				"Tascha-RateLimit-Scope", "user", "Tascha-RateLimit-Subject", dialect,
				"Tascha-Api-Units-Limit", "20000", "Tascha-Api-Units-Remaining", "19998", "Retry-After", "").costs(t, 2, 2)
			assertMonthEndsInTokyo(t, first)

			call(t, g, key, "GET /"+dialect+"/things", "Stub-Status", "500").is(t, 500).metered(t).costs(t, 0, 2).has(t, "RateLimit-Remaining", "1")
			call(t, g, key, "GET /"+dialect+"/secrets").is(t, 403).metered(t).costs(t, 0, 2).has(t, "RateLimit-Remaining", "0")
			last := call(t, g, key, "GET /"+dialect+"/things").is(t, 429).metered(t).costs(t, 0, 2).has(t, "RateLimit-Remaining", "0")
			last.has(t, "Retry-After", last.Header.Get("RateLimit-Reset"))

			if dialect == "chatwork" {
				first.has(t, "X-RateLimit-Limit", "3", "X-RateLimit-Remaining", "2")
				assert.InDelta(t, time.Now().Add(time.Hour).Unix(), first.number(t, "X-RateLimit-Reset"), 600, "epoch seconds")
			} else {
				first.has(t, "X-RateLimit-Limit", "")
			}
		}
	})
}

func assertMonthEndsInTokyo(t *testing.T, got reply) {
	t.Helper()
	text := got.Header.Get("Tascha-Api-Units-Reset")
	assert.Regexp(t, `^\d{4}-\d\d-01T00:00:00\+09:00$`, text)
	reset, err := time.Parse(time.RFC3339, text)
	require.NoError(t, err)
	assert.WithinRange(t, time.Now(), reset.AddDate(0, -1, 0), reset.Add(time.Hour))
}

func TestWhichLimitTheHeadersDescribe(t *testing.T) {
	t.Parallel()
	site := thingsAPI(
		block("operation GET /fewest", "limit user 9/1h", "limit endpoint 4/1h", "limit organization 6/2h"),
		block("operation GET /later", "limit user 5/1h", "limit actor 5/2h"),
		block("operation GET /order", "limit endpoint 5/1h", "limit api_key 5/1h", "limit organization 5/1h"),
		block("operation GET /user", "limit user 5/1h"),
		block("operation GET /last", "limit user 1/1h", "limit api_key 1/3h", "limit organization 2/9h"),
		block("operation GET /both", "cost 60", "limit api_key 1/1h"),
	)
	g := gatewayWith(t, redisStore()+planWith("units 100"), site+newBackend(t, nil).Proxy)
	key := memberKey(g, "acme", "ann")
	describes := func(got reply, scope, policy string) {
		t.Helper()
		got.has(t, "Tascha-RateLimit-Scope", scope, "RateLimit-Policy", policy)
	}

	describes(call(t, g, key, "GET /fewest"), "endpoint", "4;w=3600")
	describes(call(t, g, key, "GET /later"), "actor", "5;w=7200")
	describes(call(t, g, key, "GET /order"), "organization", "5;w=3600")
	call(t, g, key, "GET /last").is(t, 200)
	describes(call(t, g, key, "GET /last").is(t, 429), "api_key", "1;w=10800")

	call(t, g, key, "GET /both").is(t, 200)
	call(t, g, key, "GET /both").refused(t, 429, "api_units_exceeded").has(t, "Tascha-RateLimit-Scope", "organization")

	t.Run("the subject goes only to a caller who may read it", func(t *testing.T) {
		const subject = "Tascha-RateLimit-Subject"
		readsUser, readsOrganization := memberKey(g, "acme", "ann", "me:read"), memberKey(g, "acme", "ann", "organizations:read")
		call(t, g, readsUser, "GET /user").has(t, subject, "ann")
		call(t, g, readsOrganization, "GET /user").has(t, subject, "")
		call(t, g, readsUser, "GET /order").has(t, subject, "")
		call(t, g, readsOrganization, "GET /order").has(t, subject, "acme")
	})
}

func TestFiguresThatDoNotExistAreLeftOut(t *testing.T) {
	t.Parallel()
	g := gatewayWith(t, redisStore()+planWith("units unlimited"), thingsAPI()+newBackend(t, nil).Proxy)

	got := call(t, g, keyFor(g, "ann"), "POST /things").is(t, 200).costs(t, 3, 3).
		has(t, "Tascha-Api-Units-Limit", "", "Tascha-Api-Units-Remaining", "")
	for _, name := range limitHeaders {
		got.has(t, name, "")
	}
	stranger := call(t, g, "", "GET /things").is(t, 401)
	for _, name := range unitHeaders {
		stranger.has(t, name, "")
	}
}

func TestHeadersSurviveTheProxy(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Send-Hints") != "" {
			w.Header().Set("Link", "</app.css>; rel=preload")
			w.WriteHeader(http.StatusEarlyHints)
		}
		for _, name := range []string{"RateLimit-Limit", "Tascha-Api-Units-Used", "X-Request-Id"} {
			w.Header().Set(name, "12345")
		}
		w.WriteHeader(http.StatusCreated)
	})
	g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 50/1h"), thingsAPI()+backend.Proxy)

	t.Run("the backend sends headers of the same names", func(t *testing.T) {
		call(t, g, keyFor(g, "same"), "GET /things", "X-Request-Id", "mine").is(t, 201).metered(t).costs(t, 1, 1).
			has(t, "RateLimit-Limit", "50", "X-Request-Id", "mine")
	})

	t.Run("early hints", func(t *testing.T) {
		conn := dialRaw(t, g, "GET /things", "X-Api-Key: "+keyFor(g, "hints"), "Send-Hints: 1")
		conn.reply(t).is(t, 103)
		conn.reply(t).is(t, 201).metered(t).costs(t, 1, 1)
	})

	t.Run("Expect: 100-continue", func(t *testing.T) {
		conn := dialRaw(t, g, "POST /things", "X-Api-Key: "+keyFor(g, "expect"), "Expect: 100-continue", "Content-Length: 2")
		got := conn.reply(t).is(t, 100)
		conn.send(t, "{}")
		for got.Status == 100 {
			got = conn.reply(t)
		}
		got.is(t, 201).metered(t).costs(t, 3, 3)
	})

	t.Run("request ID", func(t *testing.T) {
		key := keyFor(g, "ids")
		for id, adopted := range map[string]bool{
			"a": true, strings.Repeat("x", 200): true, "{env.CADDY_ADMIN}": true,
			"": false, strings.Repeat("x", 201): false, "two words": false, "日本語": false,
		} {
			got := call(t, g, key, "GET /things", "X-Request-Id", id).metered(t).Header.Get("X-Request-Id")
			assert.Equal(t, adopted, got == id, "%q became %q", id, got)
			assert.Regexp(t, `^[!-~]{1,200}$`, got)
			assert.Equal(t, []string{got}, backend.last(t).Header.Values("X-Request-Id"))
		}
		issued := func() string { return call(t, g, "", "GET /nothing").Header.Get("X-Request-Id") }
		assert.NotEqual(t, issued(), issued())
	})

	t.Run("a repeated request ID is charged each time", func(t *testing.T) {
		key := keyFor(g, "repeat")
		for i := range 3 {
			call(t, g, key, "GET /things", "X-Request-Id", "same").costs(t, 1, i+1)
		}
		requireBilled(t, g, "user:repeat", 3)
	})
}

func TestADeadBackendCostsNothing(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		config := testenv.Config{
			App:  store + planWith("units 100", "limit user 50/1h"),
			Site: thingsAPI() + "reverse_proxy " + testenv.FreeAddr(t) + "\n",
		}
		g := testenv.StartGateway(t, config.Caddyfile())
		key := keyFor(g, "ann")
		call(t, g, key, "POST /things").refused(t, 502, "internal_error").metered(t).costs(t, 0, 0)

		config.Site += block("handle_errors", `respond "sorry" {err.status_code}`)
		g.Reload(config.Caddyfile())
		call(t, g, key, "POST /things").is(t, 502).metered(t).costs(t, 0, 0)
		requireBilled(t, g, "user:ann", 0)
	})
}

func TestHeadersOfTheIETFDraft(t *testing.T) {
	t.Parallel()
	g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 2/1h"), thingsAPI("headers ietf")+newBackend(t, nil).Proxy)
	key := keyFor(g, "ann")

	first := call(t, g, key, "GET /things").is(t, 200).costs(t, 1, 1).
		has(t, "RateLimit-Limit", "", "RateLimit-Remaining", "", "RateLimit-Reset", "")
	name, state, _ := strings.Cut(first.Header.Get("RateLimit"), ";")
	assert.Regexp(t, `^"[^"]+"$`, name)
	assert.Equal(t, "r=1;t=3600", state)
	assert.Contains(t, first.Header.Get("RateLimit-Policy"), name+";q=2;w=3600")

	call(t, g, key, "GET /things").is(t, 200)
	refusal := call(t, g, key, "GET /things").is(t, 429)
	refusal.has(t, "RateLimit", name+";r=0;t="+refusal.Header.Get("Retry-After"))
}
