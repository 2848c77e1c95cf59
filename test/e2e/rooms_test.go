package e2e

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestARoomsLimit(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		const limit = "limit endpoint 3/1h sliding per room_id as posts"
		site := apiWith("chatwork", "validate",
			block("operation POST /rooms/{room_id}/messages", limit), block("operation POST /rooms/{room_id}/tasks", limit))
		g := gatewayWith(t, store+planWith("units 1000", "limit user 100/1h"), site+newBackend(t, nil).Proxy)
		member := func(user string) string { return keyFor(g, user, "rooms.messages:write") }
		post := func(key, room string, header ...string) reply {
			t.Helper()
			return send(t, g, key, "POST /v2/rooms/"+room+"/messages", "body=hi", header...)
		}
		hasAllItsSlots := func(room string) {
			t.Helper()
			key := member("of " + room)
			for range 3 {
				post(key, room).is(t, 200)
			}
			post(key, room).is(t, 429)
		}

		t.Run("counts all callers, under every spelling", func(t *testing.T) {
			for i, room := range []string{"7", "007", "%37"} {
				post(member(fmt.Sprint("member ", i)), room).is(t, 200).has(t, "RateLimit-Remaining", fmt.Sprint(2-i))
			}
			late := member("late")
			post(late, "8").is(t, 200)
			refusal := post(late, "7").is(t, 429).costs(t, 0, 3).
				has(t, "Tascha-RateLimit-Scope", "endpoint", "RateLimit-Limit", "3", "X-RateLimit-Limit", "100", "X-RateLimit-Remaining", "99")
			assert.JSONEq(t, `{"errors":["Rate limit for message posting per room exceeded."]}`, refusal.Body)
		})

		t.Run("is shared by limits of one name", func(t *testing.T) {
			hasAllItsSlots("10")
			send(t, g, member("tasks"), "POST /v2/rooms/10/tasks", "body=hi").is(t, 429)
		})

		t.Run("is not spent by requests that are refused", func(t *testing.T) {
			outsider, unscoped := member("outsider"), keyFor(g, "unscoped")
			for range 4 {
				post(outsider, "20", "Stub-Status", "403").is(t, 403)
				send(t, g, outsider, "POST /v2/rooms/20/messages", "body=").is(t, 400)
				post(unscoped, "20").is(t, 403)
				post("", "20").is(t, 401)
			}
			hasAllItsSlots("20")
		})

		t.Run("is not held by bodies that never arrive", func(t *testing.T) {
			outsider := member("slow")
			for range 4 {
				conn := dialRaw(t, g, "POST /v2/rooms/30/messages", "X-ChatWorkToken: "+outsider, "Content-Length: 100", "Expect: 100-continue")
				conn.reply(t).is(t, 100)
				conn.send(t, "body=")
			}
			hasAllItsSlots("30")
		})
	})
}
