package demo

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const seen = `{"displayed_duration_ms":3000,"viewport_exposure":0.8}`

// aliceToBob sends one message, and returns Bob, his call that reads it and the target that lists its chat.
func aliceToBob(t *testing.T) (bob client, read, list string) {
	c := alice(t, "ephemeral")
	sent := c.do(200, "POST /v1/messages", `{"recipient_id":"bob","content":"Hi"}`)
	assert.Subset(t, sent.value, object{"sent_at": "2026-07-01T09:00:00Z", "expires_at": "2026-07-02T09:00:00Z"})
	bob = c.as("bob", "")
	return bob, "PUT /v1/messages/" + sent.text("message_id") + "/read", "/v1/messages?chat_id=" + chatWith(bob, "alice").text("chat_id")
}

func chatWith(c client, other string) answer {
	for _, chat := range c.get("/v1/chats").at("chats").([]any) {
		if a := (answer{value: chat}); a.at("other_user.user_id") == other {
			return a
		}
	}
	c.t.Fatalf("no chat with %s", other)
	return answer{}
}

func TestEphemeralUnreadMessageLastsADay(t *testing.T) {
	bob, read, list := aliceToBob(t)
	*bob.now = start.Add(24*time.Hour - time.Millisecond)
	assert.Subset(t, bob.get(list).at("messages.0"), object{"sender_id": "alice", "content": "Hi", "read_at": nil, "is_expired": false})
	assert.EqualValues(t, 1, chatWith(bob, "alice").at("unread_count"))
	assert.EqualValues(t, 0, chatWith(bob.as("alice", ""), "bob").at("unread_count"))

	*bob.now = start.Add(24 * time.Hour)
	assert.Subset(t, bob.get(list).at("messages.0"), object{"content": "", "is_expired": true})
	assert.Subset(t, chatWith(bob, "alice").value, object{
		"unread_count": 0.0, "last_message": object{"content": "", "sent_at": "2026-07-01T09:00:00Z", "is_expired": true},
	})
	assert.Equal(t, "MESSAGE_EXPIRED", bob.do(410, read, seen).at("error.code"))
}

func TestEphemeralReadMessageLastsAnHour(t *testing.T) {
	const want = `{"read_at":"2026-07-01T09:05:00Z","expires_at":"2026-07-01T10:05:00Z"}`
	bob, read, list := aliceToBob(t)
	for _, glance := range [][2]float64{{2999, 1}, {3000, 0.79}, {3000, 1.1}} {
		body := fmt.Sprintf(`{"displayed_duration_ms":%v,"viewport_exposure":%v}`, glance[0], glance[1])
		assert.Equal(t, "INVALID_REQUEST", bob.do(400, read, body).at("error.code"))
	}
	*bob.now = start.Add(5 * time.Minute)
	assert.JSONEq(t, want, bob.do(200, read, seen).raw)
	assert.EqualValues(t, 0, chatWith(bob, "alice").at("unread_count"))
	*bob.now = start.Add(65*time.Minute - time.Millisecond)
	assert.JSONEq(t, want, bob.do(200, read, seen).raw)
	*bob.now = start.Add(65 * time.Minute)
	assert.Equal(t, true, bob.get(list).at("messages.0.is_expired"))
	bob.do(410, read, seen)
}

func TestEphemeralChatIsPrivate(t *testing.T) {
	bob, read, list := aliceToBob(t)
	assert.Equal(t, "MESSAGE_NOT_FOUND", bob.as("alice", "").do(404, read, seen).at("error.code"))
	for _, outsider := range []client{bob.as("carol", ""), bob.inTestMode()} {
		outsider.do(404, read, seen)
		outsider.do(400, "GET "+list, "")
		assert.Equal(t, []any{"chat_1"}, outsider.get("/v1/chats").each("chats", "chat_id"))
	}
}

func TestEphemeralPagingSkipsNothingSentAtOnce(t *testing.T) {
	bob, _, list := aliceToBob(t)
	for n := range 21 {
		bob.do(200, "POST /v1/messages", fmt.Sprintf(`{"recipient_id":"alice","content":"%d"}`, n))
	}
	first := bob.get(list)
	assert.Len(t, first.at("messages"), 20)
	assert.Equal(t, []any{"20", true}, []any{first.at("messages.0.content"), first.at("has_more")})
	rest := bob.get(list + "&limit=2&before=" + first.text("messages.19.sent_at"))
	assert.Equal(t, []any{"0", "Hi"}, rest.each("messages", "content"))
	assert.Equal(t, false, rest.at("has_more"))

	for _, query := range []string{"&limit=0", "&limit=51", "&before=yesterday"} {
		bob.do(400, "GET "+list+query, "")
	}
	bob.do(400, "GET /v1/messages", "")
	bob.do(400, "POST /v1/messages", `{"content":"x"}`)
	bob.do(400, "POST /v1/messages", `{"recipient_id":"alice"}`)
}
