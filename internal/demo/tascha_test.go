package demo

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const room1 = "/v1/rooms/room_1"

// taschaRefusals are calls by a member of an organization, or by its key where there is no user.
var taschaRefusals = []struct {
	user, line, body string
	status           int
	code             string
}{
	{"", "GET /v1/me", "", 404, "not_found"},
	{"", "POST " + room1 + "/messages", `{"body":"x"}`, 403, "forbidden"},
	{"", "POST " + room1 + "/tasks", `{"title":"x"}`, 403, "forbidden"},
	{"", "POST " + room1 + "/records", `{"title":"x"}`, 403, "forbidden"},
	{"", "PATCH " + room1 + "/records/record_1", `{"title":"x"}`, 403, "forbidden"},
	{"alice", "GET /v1/rooms/room_9/files", "", 404, "room_not_found"},
	{"alice", "GET " + room1 + "/tasks?limit=0", "", 400, "validation_error"},
	{"alice", "GET " + room1 + "/tasks?limit=201", "", 400, "validation_error"},
	{"alice", "GET " + room1 + "/tasks?cursor=nonsense", "", 400, "validation_error"},
	{"alice", "POST " + room1 + "/messages", `{`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/messages", `{"body":7}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/messages", `{}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/messages", `{"body":"` + strings.Repeat("あ", 10_001) + `"}`, 400, "validation_error"},
	{"alice", "POST /v1/rooms/room_2/messages", `{"body":"x","replyToMessageId":"message_1"}`, 400, "validation_error"},
	{"alice", "POST /v1/rooms/room_2/tasks", `{"title":"x"}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/tasks", `{}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/tasks", `{"title":"x","boardId":"board_9"}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/tasks", `{"title":"x","dueDate":"soon"}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/tasks", `{"title":"x","dueDate":"2026-07-01T09:00:00+24:00"}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/tasks/task_1", `{"version":1}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/tasks/task_1", `{"description":null}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/tasks/task_1", `{"status":"DONE"}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/tasks/task_1", `{"title":"x","version":0}`, 409, "version_conflict"},
	{"alice", "PATCH /v1/rooms/room_2/tasks/task_1", `{"title":"x"}`, 404, "not_found"},
	{"alice", "POST " + room1 + "/records", `{"content":"x"}`, 400, "validation_error"},
	{"alice", "POST " + room1 + "/records", `{"title":"x","content":"` + strings.Repeat("x", 200_001) + `"}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/records/record_1", `{}`, 400, "validation_error"},
	{"alice", "PATCH " + room1 + "/records/record_9", `{"title":"x"}`, 404, "not_found"},
	{"alice", "PATCH " + room1 + "/records/record_locked", `{"title":"x"}`, 403, "forbidden"},
	{"alice", "PATCH " + room1 + "/records/record_archived", `{"title":"x"}`, 403, "forbidden"},
	{"alice", "GET " + room1 + "/webhooks/webhook_9/deliveries", "", 404, "not_found"},
	{"alice", "POST " + room1 + "/webhooks/webhook_1/deliveries/delivery_9/redeliver", "", 404, "not_found"},
	{"alice", "POST " + room1 + "/webhooks/webhook_1/deliveries/delivery_unreadable/redeliver", "", 422, "validation_error"},
	{"alice", "POST " + room1 + "/webhooks/webhook_inactive/deliveries/delivery_1/redeliver", "", 409, "webhook_inactive"},
}

func TestTaschaRefusals(t *testing.T) {
	c := alice(t, "tascha")
	for _, r := range taschaRefusals {
		assert.Equal(t, r.code, c.as(r.user, "acme").do(r.status, r.line, r.body).at("error.code"), r.line)
	}
}

func TestTaschaAnswersForTheCaller(t *testing.T) {
	c := alice(t, "tascha")
	alone := c.as("山田 100%", "")
	assert.Subset(t, c.get("/v1/me").value, object{"id": "alice", "organizationId": "acme", "billingContext": "organization"})
	assert.Subset(t, alone.get("/v1/me").value, object{"id": "山田 100%", "organizationId": nil, "billingContext": "individual"})
	assert.Equal(t, []any{"acme"}, c.get("/v1/organizations").each("data", "id"))
	assert.JSONEq(t, `{"data":[],"nextCursor":null}`, alone.get("/v1/organizations").raw)
	assert.Equal(t, []any{"bob", "alice", host}, c.as("bob", "acme").get(room1+"/members").each("data", "userId"))
}

func TestTaschaMessageIsReadBackInItsAccountOnly(t *testing.T) {
	c := alice(t, "tascha")
	posted := c.do(201, "POST "+room1+"/messages", `{"replyToMessageId":"message_1","body":"`+strings.Repeat("あ", 10_000)+`"}`)
	assert.Equal(t, "alice", posted.at("authorId"))
	assert.Equal(t, posted.value, c.as("bob", "acme").get(room1+"/messages").at("data.0"))
	for _, outsider := range []client{c.as("alice", ""), c.inTestMode()} {
		assert.Equal(t, []any{"message_1"}, outsider.get(room1+"/messages").each("data", "id"))
	}
}

func TestTaschaCursorsSurviveNewMessages(t *testing.T) {
	const messages = "/v1/rooms/room_2/messages"
	c := alice(t, "tascha")
	post := func(n int) { c.do(201, "POST "+messages, fmt.Sprintf(`{"body":"%d"}`, n)) }
	for n := range 4 {
		post(n)
	}
	first := c.get(messages + "?limit=2")
	assert.Equal(t, []any{"3", "2"}, first.each("data", "body"))
	post(4)
	second := c.get(messages + "?limit=2&cursor=" + first.text("nextCursor"))
	assert.Equal(t, []any{"1", "0"}, second.each("data", "body"))
	assert.Nil(t, second.at("nextCursor"))
}

func TestTaschaListsAreBoundedAndKeepWellKnownIDs(t *testing.T) {
	c := alice(t, "tascha")
	for range maxItems + 10 {
		c.do(201, "POST "+room1+"/tasks", `{"title":"x"}`)
	}
	var ids []any
	for cursor := any(""); cursor != nil; {
		page := c.get(room1 + "/tasks?limit=200&cursor=" + cursor.(string))
		ids, cursor = append(ids, page.each("data", "id")...), page.at("nextCursor")
	}
	assert.Len(t, ids, maxItems)
	assert.Contains(t, ids, "task_1")
}

func TestTaschaTaskVersions(t *testing.T) {
	c := alice(t, "tascha")
	made := c.do(201, "POST "+room1+"/tasks", `{"title":"a","description":"d","boardId":"board_1","dueDate":"2026-08-01T00:00:00Z"}`)
	assert.Subset(t, made.value, object{"version": 1.0, "status": "NOT_STARTED"})
	patch := "PATCH " + room1 + "/tasks/" + made.text("id")
	*c.now = start.Add(time.Minute)

	assert.Subset(t, c.do(200, patch, `{"status":"COMPLETED","version":1}`).value,
		object{"version": 2.0, "title": "a", "dueDate": "2026-08-01T00:00:00Z", "updatedAt": "2026-07-01T09:01:00Z"})
	c.do(409, patch, `{"title":"lost","version":1}`)
	assert.Subset(t, c.as("", "acme").do(200, patch, `{"dueDate":null}`).value,
		object{"version": 3.0, "title": "a", "description": "d", "status": "COMPLETED", "dueDate": nil})
}

func TestTaschaRecordIsItsCreators(t *testing.T) {
	c := alice(t, "tascha")
	patch := "PATCH " + room1 + "/records/" + c.do(201, "POST "+room1+"/records", `{"title":"a"}`).text("id")
	c.as("bob", "acme").do(403, patch, `{"title":"b"}`)
	assert.Equal(t, "a", c.do(200, patch, `{"content":"`+strings.Repeat(`\u3042`, 200_000)+`"}`).at("title"))
	c.do(200, patch, `{"title":"c"}`)
	assert.Equal(t, "c", c.get(room1+"/records").at("data.0.title"))
}

func TestTaschaRedeliveryKeepsTheEvent(t *testing.T) {
	const deliveries = room1 + "/webhooks/webhook_1/deliveries"
	c := alice(t, "tascha")
	before := c.get(deliveries)
	again := c.do(200, "POST "+deliveries+"/"+before.text("data.0.id")+"/redeliver", "")
	assert.Equal(t, before.at("data.0.eventId"), again.at("delivery.eventId"))
	assert.NotContains(t, before.each("data", "deliveryId"), again.at("delivery.deliveryId"))
	assert.NotContains(t, before.each("data", "id"), again.at("delivery.id"))
	assert.Equal(t, again.at("delivery"), c.get(deliveries).at("data.0"))
}
