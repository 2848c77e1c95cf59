package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestValidation(t *testing.T) {
	t.Parallel()
	text := func(n int) string { return strings.Repeat("あ", n) }
	// A case without a field is valid.
	for api, cases := range map[string][]struct{ line, body, field string }{
		"tascha": {
			{"GET /v1/rooms?limit=200", "", ""},
			{"GET /v1/rooms?limit=201", "", "limit"},
			{"GET /v1/rooms?limit=0", "", "limit"},
			{"GET /v1/rooms?limit=ten", "", "limit"},
			{"POST /v1/rooms/r/messages", `{"body":"` + text(10000) + `"}`, ""},
			{"POST /v1/rooms/r/messages", `{"body":"` + text(10001) + `"}`, "body"},
			{"POST /v1/rooms/r/messages", `{"body":`, "body"},
			{"POST /v1/rooms/r/tasks", `{"description":"x"}`, "title"},
			{"POST /v1/rooms/r/tasks", `{"title":"x","dueDate":"tomorrow"}`, "dueDate"},
			{"PATCH /v1/rooms/r/tasks/1", `{"status":"COMPLETED","dueDate":null}`, ""},
			{"PATCH /v1/rooms/r/tasks/1", `{"status":"DONE"}`, "status"},
		},
		"ephemeral": {
			{"GET /v1/messages?chat_id=c&limit=50", "", ""},
			{"GET /v1/messages?chat_id=c&limit=51", "", "limit"},
			{"GET /v1/messages", "", "chat_id"},
			{"POST /v1/messages", `{"content":"hi"}`, "recipient_id"},
			{"PUT /v1/messages/m/read", `{"displayed_duration_ms":3500,"viewport_exposure":1.5}`, "viewport_exposure"},
		},
		"chatwork": {
			{"GET /v2/rooms/7/messages?force=1", "", ""},
			{"GET /v2/rooms/7/messages?force=2", "", "force"},
			{"GET /v2/rooms/seven/messages", "", "room_id"},
			{"POST /v2/rooms/7/messages", "body=" + url.QueryEscape(text(65535)), ""},
			{"POST /v2/rooms/7/messages", "body=" + url.QueryEscape(text(65536)), "body"},
			{"POST /v2/rooms/7/messages", "body=hi&self_unread=2", "self_unread"},
			{"POST /v2/rooms/7/messages/read?method=PUT", "message_id=5", ""},
			{"POST /v2/rooms/7/messages/read?method=PUT", "other=5", "message_id"},
		},
	} {
		t.Run(api, func(t *testing.T) {
			t.Parallel()
			backend := newBackend(t, nil)
			g := gatewayWith(t, redisStore()+planWith("units 100", "limit user 100/1h"), apiWith(api, "validate")+backend.Proxy)
			key := keyFor(g, "ann", "rooms:read", "messages:write", "tasks:write", "rooms.all:read_write")

			used, passed := 0, 0
			for _, c := range cases {
				t.Run(fmt.Sprint(c.line, " ", c.field), func(t *testing.T) {
					send(t, g, "", c.line, "").is(t, 401)
					got := send(t, g, key, c.line, c.body).metered(t)
					if c.field == "" {
						used += got.is(t, 200).number(t, "Tascha-Api-Units-Cost")
						passed++
						assert.True(t, c.body == backend.last(t).Body, "the body changed on its way")
					} else {
						got.inDialect(t, api, 400, "validation_error").costs(t, 0, used)
						assert.Contains(t, got.Body, c.field)
						assert.Less(t, len(got.Body), 1000, "the refusal repeats the request")
					}
					assert.Equal(t, passed, backend.count())
				})
			}
			requireBilled(t, g, "user:ann", int64(used))
		})
	}
}
