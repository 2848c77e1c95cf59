package demo

import "net/http"

// Sample is a call that works on a demo backend for any caller that has a user and Scopes.
type Sample struct {
	// API is tascha, ephemeral or chatwork.
	API    string
	Method string
	// Path has the base path and the query.
	Path string
	// ContentType and Body are empty for a call without a body.
	ContentType, Body string
	Status            int
}

// Scopes returns scopes that together allow all the samples.
func Scopes() []string {
	return []string{
		"me:read", "organizations:read", "rooms:read", "messages:read", "messages:write", "tasks:read", "tasks:write",
		"records:read", "records:write", "files:read", "webhooks:read", "webhooks:write", "events:read",
		"rooms.all:read_write",
	}
}

// Samples returns one call for each of the 27 operations. They work in any order and any number of times,
// except that a user can make the Chatwork DELETE only once.
func Samples() []Sample {
	const (
		asJSON  = "application/json"
		asForm  = "application/x-www-form-urlencoded"
		ok      = http.StatusOK
		created = http.StatusCreated
	)
	return []Sample{
		{"tascha", "GET", "/v1/me", "", "", ok},
		{"tascha", "GET", "/v1/organizations", "", "", ok},
		{"tascha", "GET", "/v1/rooms", "", "", ok},
		{"tascha", "GET", "/v1/rooms/room_1/members", "", "", ok},
		{"tascha", "POST", "/v1/rooms/room_1/messages", asJSON, `{"body":"Hello"}`, created},
		{"tascha", "GET", "/v1/rooms/room_1/messages?limit=5", "", "", ok},
		{"tascha", "POST", "/v1/rooms/room_1/tasks", asJSON, `{"title":"Read the headers"}`, created},
		{"tascha", "GET", "/v1/rooms/room_1/tasks", "", "", ok},
		{"tascha", "PATCH", "/v1/rooms/room_1/tasks/task_1", asJSON, `{"status":"IN_PROGRESS"}`, ok},
		{"tascha", "POST", "/v1/rooms/room_1/records", asJSON, `{"title":"Stand-up","content":"All is well."}`, created},
		{"tascha", "GET", "/v1/rooms/room_1/records", "", "", ok},
		{"tascha", "PATCH", "/v1/rooms/room_1/records/record_1", asJSON, `{"title":"Kick-off, revised"}`, ok},
		{"tascha", "GET", "/v1/rooms/room_1/files", "", "", ok},
		{"tascha", "GET", "/v1/rooms/room_1/webhooks/webhook_1/deliveries", "", "", ok},
		{"tascha", "POST", "/v1/rooms/room_1/webhooks/webhook_1/deliveries/delivery_1/redeliver", "", "", ok},
		{"tascha", "GET", "/v1/event-types", "", "", ok},

		{"ephemeral", "POST", "/v1/messages", asJSON, `{"recipient_id":"demo-host","content":"Hello"}`, ok},
		{"ephemeral", "GET", "/v1/messages?chat_id=chat_1", "", "", ok},
		{"ephemeral", "PUT", "/v1/messages/msg_1/read", asJSON, `{"displayed_duration_ms":4000,"viewport_exposure":0.9}`, ok},
		{"ephemeral", "GET", "/v1/chats", "", "", ok},

		{"chatwork", "POST", "/v2/rooms/7/messages", asForm, "body=Hello", ok},
		{"chatwork", "GET", "/v2/rooms/7/messages?force=1", "", "", ok},
		{"chatwork", "GET", "/v2/rooms/7/messages/1", "", "", ok},
		{"chatwork", "PUT", "/v2/rooms/7/messages/2", asForm, "body=Edited", ok},
		{"chatwork", "PUT", "/v2/rooms/7/messages/read", asForm, "message_id=2", ok},
		{"chatwork", "PUT", "/v2/rooms/7/messages/unread", asForm, "message_id=2", ok},
		{"chatwork", "DELETE", "/v2/rooms/7/messages/3", "", "", http.StatusNoContent},
	}
}
