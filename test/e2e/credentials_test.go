package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

// callerHeaders returns the headers that a backend might take for the caller's, by the rest of their names in lower case.
func callerHeaders(r seenRequest) map[string]string {
	found := map[string]string{}
	for name, values := range r.Header {
		if rest, ok := strings.CutPrefix(strings.ReplaceAll(strings.ToLower(name), "_", "-"), "tascha-caller-"); ok {
			found[rest] += strings.Join(values, ",")
		}
	}
	return found
}

func TestHowCredentialsArrive(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	site := inEachDialect(block("operation GET /things"), block("operation GET /scoped", "scopes a:read b:read"),
		block("operation GET /mine", "user_only"))
	g := gatewayWith(t, redisStore()+planWith("units 1000"), site+backend.Proxy)
	key, other := keyFor(g, "ann"), keyFor(g, "bob")

	t.Run("each dialect reads its own headers, and removes them", func(t *testing.T) {
		for _, dialect := range dialects {
			for _, c := range []struct {
				name, value string
				accepted    bool
			}{
				{"Authorization", "Bearer " + key, true},
				{"Authorization", "bearer " + key, true},
				{"Authorization", "Bearer  " + key, true},
				{"Authorization", "Basic " + key, false},
				{"Authorization", "Bearer", false},
				{"X-Api-Key", key, dialect == "tascha"},
				{"X-ChatWorkToken", key, dialect == "chatwork"},
			} {
				got := call(t, g, "", "GET /"+dialect+"/things", c.name, c.value)
				if !c.accepted {
					got.is(t, 401)
					continue
				}
				got.is(t, 200)
				assert.Empty(t, backend.last(t).Header.Get(c.name))
			}
		}
	})

	t.Run("two credentials", func(t *testing.T) {
		call(t, g, key, "GET /tascha/things", "X-Api-Key", key).is(t, 200)
		for _, got := range []reply{
			call(t, g, key, "GET /tascha/things", "X-Api-Key", other),
			call(t, g, key, "GET /tascha/things", "Authorization", "Bearer "+other),
			call(t, g, "", "GET /tascha/things", "X-Api-Key", key, "X-Api-Key", other),
		} {
			assert.Regexp(t, `(?i)two|more than one|different`, got.is(t, 401).text(t, "error.message"))
		}
	})

	t.Run("any one scope will do", func(t *testing.T) {
		call(t, g, keyFor(g, "ann", "a:read"), "GET /tascha/scoped").is(t, 200)
		call(t, g, keyFor(g, "ann", "b:read"), "GET /tascha/scoped").is(t, 200)
		call(t, g, keyFor(g, "ann", "a:write", "A:READ"), "GET /tascha/scoped").is(t, 403)
	})

	t.Run("a member's key has a user", func(t *testing.T) {
		call(t, g, memberKey(g, "acme", "ann"), "GET /tascha/mine").is(t, 200)
		requireBilled(t, g, "org:acme", 1)
	})

	t.Run("a key that names its APIs", func(t *testing.T) {
		narrow := g.CreateKey(testenv.KeySpec{User: "narrow", APIs: []string{"chatwork"}}).Secret
		call(t, g, narrow, "GET /chatwork/things").is(t, 200)
		call(t, g, narrow, "GET /tascha/things").is(t, 403).costs(t, 0, 1)
	})
}

func TestTheBackendSeesTheTrueCaller(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	proxy := block("reverse_proxy "+backend.Addr, "header_up Auth-User {http.auth.user.id}")
	g := gatewayWith(t, redisStore()+planWith("units 100"), thingsAPI("unlisted pass")+proxy)
	key := g.CreateKey(testenv.KeySpec{User: "ann", Organization: "acme", Scopes: []string{"a:read", "b:write"}})

	for _, claim := range [][]string{
		nil,
		{"Tascha-Caller-User", "root", "Tascha-Caller-Client", "root", "Tascha-Caller-Role", "root"},
		{"Tascha_Caller_User", "root", "Tascha-Caller_Client", "root"},
		{"Connection", "Tascha-Caller-User, Tascha-Caller-Mode", "Connection", "X-Request-Id"},
	} {
		call(t, g, key.Secret, "GET /things", claim...).is(t, 200)
		seen := backend.last(t)
		assert.Equal(t, map[string]string{
			"user": "ann", "organization": "acme", "key": key.ID, "actor": "app", "scopes": "a:read b:write", "mode": "live",
		}, callerHeaders(seen), claim)
		assert.Equal(t, "ann", seen.Header.Get("Auth-User"))
		assert.NotEmpty(t, seen.Header.Get("X-Request-Id"))

		call(t, g, "", "GET /unlisted", claim...).is(t, 200)
		assert.Empty(t, callerHeaders(backend.last(t)), claim)
		call(t, g, "", "OPTIONS /things", append(preflightHeaders("https://app.example", "GET"), claim...)...).is(t, 200)
		assert.Empty(t, callerHeaders(backend.last(t)), claim)
	}

	for _, user := range []string{"山田 太郎", "100%", "{env.CADDY_ADMIN}"} {
		call(t, g, keyFor(g, user), "GET /things").is(t, 200)
		seen, err := url.PathUnescape(backend.last(t).Header.Get("Tascha-Caller-User"))
		require.NoError(t, err)
		assert.Equal(t, user, seen)
	}
}

func TestForwardCredentials(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	g := gatewayWith(t, embeddedStore+planWith("units 100"), thingsAPI("forward_credentials")+backend.Proxy)
	key := keyFor(g, "ann")

	call(t, g, key, "GET /things").is(t, 200)
	assert.Equal(t, "Bearer "+key, backend.last(t).Header.Get("Authorization"))
	call(t, g, "", "GET /things", "X-Api-Key", key).is(t, 200)
	assert.Equal(t, key, backend.last(t).Header.Get("X-Api-Key"))
}

func TestTestKeysLiveApart(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		live, sandbox := newBackend(t, nil), newBackend(t, nil)
		site := block("quotagate /open/* open", block("operation GET /open/{id}", "limit endpoint 1/1h per id")) +
			block("quotagate /shut/* shut", "test_keys deny", block("operation GET /shut/things")) +
			"@test vars {http.quotagate.mode} test\nreverse_proxy @test " + sandbox.Addr + "\n" + live.Proxy
		g := gatewayWith(t, store+"test_units 2\n"+planWith("units 100", "limit user 10/1h"), site)
		liveKey, testKey := keyFor(g, "ann"), g.CreateKey(testenv.KeySpec{User: "ann", Test: true}).Secret
		assert.Regexp(t, `^tcha_live_[\w-]{43}$`, liveKey)
		assert.Regexp(t, `^tcha_test_[\w-]{43}$`, testKey)

		call(t, g, testKey, "GET /open/1").is(t, 200).costs(t, 1, 1).has(t, "Tascha-Api-Units-Limit", "2")
		call(t, g, testKey, "GET /open/2").is(t, 200)
		call(t, g, testKey, "GET /open/3").refused(t, 429, "api_units_exceeded")
		call(t, g, testKey, "GET /shut/things").is(t, 403)
		assert.Equal(t, 2, sandbox.count())
		assert.Equal(t, "test", sandbox.last(t).Header.Get("Tascha-Caller-Mode"))
		requireBilled(t, g, "user:ann", 0)

		call(t, g, liveKey, "GET /shut/things").is(t, 200).costs(t, 1, 1).has(t, "RateLimit-Remaining", "9")
		call(t, g, liveKey, "GET /open/1").is(t, 200)
		assert.Equal(t, 2, live.count())
	})
}

func TestARevokedKeyFailsOnEveryGateway(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	app, site := "store redis "+redis.URL+"\n"+planWith("units unlimited"), thingsAPI()+newBackend(t, nil).Proxy
	near, far := gatewayWith(t, app, site), gatewayWith(t, app, site)

	for name, missesIt := range map[string]bool{"notified": false, "missed the notification": true} {
		t.Run(name, func(t *testing.T) {
			key := near.CreateKey(testenv.KeySpec{User: "ann"})
			call(t, near, key.Secret, "GET /things").is(t, 200)
			call(t, far, key.Secret, "GET /things").is(t, 200)

			if missesIt {
				far.Freeze()
				require.NoError(t, redis.Nodes[0].Client.ClientKillByFilter(t.Context(), "TYPE", "pubsub").Err())
			}
			near.Admin("POST", "/quotagate/keys/"+key.ID+"/revoke", nil, nil)
			far.Thaw()

			call(t, near, key.Secret, "GET /things").refused(t, 401, "revoked_api_key")
			eventuallyGets(t, 401, func() *http.Request { return newRequest(t.Context(), far, key.Secret, "GET /things", "") }).
				refused(t, 401, "revoked_api_key")
		})
	}
}
