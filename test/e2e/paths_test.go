package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestNoSpellingOfAPathRidesFree(t *testing.T) {
	t.Parallel()
	for _, unlisted := range []string{"deny", "pass"} {
		t.Run("unlisted "+unlisted, func(t *testing.T) {
			t.Parallel()
			backend := newBackend(t, nil)
			g := gatewayWith(t, redisStore()+planWith("units 1000"), apiWith("tascha", "unlisted "+unlisted)+backend.Proxy)
			key, unscoped := keyFor(g, "ann", "rooms:read", "messages:read"), keyFor(g, "bob")

			for _, target := range []string{
				"/v1/rooms/", "/v1//rooms", "//v1/rooms", "/V1/Rooms", "/v1/x/../rooms", "/v1/./rooms", "/v1/x/%2e%2e/rooms",
				"/api/../v1/rooms", "/v1/%72ooms", "/v1%2Frooms", "/v1/rooms/a%2Fb/messages", "/v1/rooms;x=1", g.URL + "/v1/rooms",
			} {
				get := func(header ...string) reply { return dialRaw(t, g, "GET "+target, header...).reply(t) }
				before := backend.count()
				assert.GreaterOrEqual(t, get().Status, 400, "%s without a key", target)
				assert.GreaterOrEqual(t, get("X-Api-Key: "+unscoped).Status, 400, "%s without the scope", target)

				if got := get("X-Api-Key: " + key); got.Status == 200 {
					assert.Equal(t, "1", got.Header.Get("Tascha-Api-Units-Cost"), target)
					before++
				} else {
					assert.Contains(t, []int{400, 404}, got.Status, target)
				}
				assert.Equal(t, before, backend.count(), target)
			}
			requireBilled(t, g, "user:ann", int64(backend.count()))

			outside := call(t, g, "", "GET /v1/../api/x")
			if unlisted == "deny" {
				assert.Contains(t, []int{400, 404}, outside.Status)
				call(t, g, key, "GET /health").refused(t, 404, "not_found")
				return
			}
			assert.Contains(t, []int{200, 400, 404}, outside.Status, "it means no listed operation")
			call(t, g, "", "GET /health").is(t, 200).has(t, "Tascha-Api-Units-Cost", "")
		})
	}
}

func TestARequestIsMeteredAsWhatTheBackendWillTakeItFor(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, nil)
	site := apiWith("chatwork",
		block("operation PUT /rooms/{room_id}/messages/read", "cost 5"),
		block("operation DELETE /rooms/{room_id}/messages/{message_id}", "cost 20", "scopes delete"),
	)
	g := gatewayWith(t, redisStore()+planWith("units 1000"), site+backend.Proxy)
	writer, deleter := keyFor(g, "writer", "rooms.all:read_write"), keyFor(g, "deleter", "rooms.all:read_write", "delete")
	const cost, message = "Tascha-Api-Units-Cost", " /v2/rooms/7/messages/5"

	call(t, g, writer, "PUT /v2/rooms/7/messages/read").is(t, 200).has(t, cost, "5")
	call(t, g, writer, "PUT"+message).is(t, 200).has(t, cost, "3")
	call(t, g, writer, "HEAD"+message).is(t, 200).has(t, cost, "1")
	call(t, g, writer, "POST"+message+"?method=PUT").is(t, 200).has(t, cost, "3")
	call(t, g, writer, "POST"+message+"?method=DELETE").is(t, 403)
	call(t, g, deleter, "POST"+message+"?method=DELETE").is(t, 200).has(t, cost, "20")

	for _, disguise := range [][]string{
		{"POST" + message + "?method=delete"},
		{"POST" + message + "?%6dethod=DELETE"},
		{"POST" + message + "?method=PUT&method=DELETE"},
		{"POST" + message + "?method=PUT", "X-HTTP-Method-Override", "DELETE"},
		{"POST" + message, "X-HTTP-Method-Override", "DELETE"},
		{"GET" + message, "X-HTTP-Method-Override", "DELETE"},
		{"PUT" + message, "X-HTTP-Method", "DELETE"},
		{"PUT" + message, "X-Method-Override", "DELETE"},
		append([]string{"OPTIONS" + message, "X-HTTP-Method-Override", "DELETE"}, preflightHeaders("https://app.example", "GET")...),
	} {
		for _, key := range []string{writer, deleter} {
			before := backend.count()
			got := call(t, g, key, disguise[0], disguise[1:]...)
			if backend.count() == before {
				assert.GreaterOrEqual(t, got.Status, 400, disguise)
			} else if mightDelete(backend.last(t)) {
				assert.Equal(t, deleter, key, disguise)
				assert.Equal(t, "20", got.Header.Get(cost), disguise)
			}
		}
	}
}

func mightDelete(r seenRequest) bool {
	hints := r.Method + r.Target + r.Header.Get("X-HTTP-Method-Override") + r.Header.Get("X-HTTP-Method") + r.Header.Get("X-Method-Override")
	return strings.Contains(strings.ToUpper(hints), "DELETE")
}
