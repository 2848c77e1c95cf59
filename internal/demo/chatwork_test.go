package demo

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const room7 = "/v2/rooms/7/messages"

func say(c client, form string) string { return c.do(200, "POST "+room7, form).text("message_id") }

func TestChatworkMessageIsReadBackInItsRoom(t *testing.T) {
	c := alice(t, "chatwork").as("123", "")
	id := say(c, "body="+url.QueryEscape("こんにちは & more"))
	assert.JSONEq(t, `{"message_id":"4","account":{"account_id":123,"name":"123","avatar_image_url":"`+avatarURL+`"},
		"body":"こんにちは & more","send_time":1782896400,"update_time":0}`, c.as("bob", "").get("/v2/rooms/007/messages/"+id).raw)
	c.do(404, "GET /v2/rooms/8/messages/"+id, "")
	c.inTestMode().do(404, "GET "+room7+"/"+id, "")
	c.do(200, "POST /v2/rooms/8/messages", "body="+url.QueryEscape(strings.Repeat("あ", maxPostChars)))
}

func TestChatworkListsWhatIsNewUnlessForced(t *testing.T) {
	c := alice(t, "chatwork")
	assert.Equal(t, []any{"1", "2", "3"}, c.get(room7).each("", "message_id"))
	assert.JSONEq(t, `[]`, c.get(room7).raw)
	id := say(c, "body=x")
	assert.Equal(t, []any{id}, c.get(room7+"?force=0").each("", "message_id"))
	assert.Len(t, c.get(room7+"?force=1").value, 4)
	assert.Len(t, c.as("bob", "").get(room7).value, 4)

	for range 100 {
		id = say(c, "body=x")
	}
	latest := c.get(room7 + "?force=1")
	assert.Len(t, latest.value, 100)
	assert.Equal(t, id, latest.at("99.message_id"))
	assert.Equal(t, "false", c.serve("GET "+room7, "").Header().Get("chatwork-message-limitation"))
}

func TestChatworkUnreadCounts(t *testing.T) {
	c := alice(t, "chatwork")
	bob := c.as("42", "")
	plain, mention, last := say(c, "body=a"), say(c, "body=[To:42]b"), say(c, "body=c&self_unread=1")
	for i, step := range []struct {
		who              client
		mark, id         string
		unread, mentions float64
	}{
		{bob, "read", "1", 3, 1},
		{bob, "read", plain, 2, 1},
		{bob, "read", mention, 1, 0},
		{bob, "read", plain, 1, 0},
		{bob, "read", last, 0, 0},
		{bob, "unread", mention, 2, 1},
		{c, "read", "1", 1, 0},
		{c, "unread", plain, 3, 0},
	} {
		got := step.who.do(200, "PUT "+room7+"/"+step.mark, "message_id="+step.id)
		assert.Equal(t, object{"unread_num": step.unread, "mention_num": step.mentions}, got.value, i)
	}
}

func TestChatworkWhoMayEditAndDelete(t *testing.T) {
	admin := alice(t, "chatwork")
	admin.get(room7)
	bob, carol := admin.as("bob", ""), admin.as("carol", "")
	first, second := room7+"/"+say(bob, "body=a"), room7+"/"+say(bob, "body=b")
	*bob.now = start.Add(time.Minute)

	admin.do(403, "PUT "+first, "body=x")
	bob.do(200, "POST "+first+"?method=PUT", "body=edited")
	assert.Subset(t, carol.get(first).value, object{"body": "edited", "update_time": float64(bob.now.Unix())})

	carol.do(403, "DELETE "+first, "")
	assert.Empty(t, bob.do(204, "POST "+first+"?method=DELETE", "").raw)
	bob.get(second + "?method=DELETE")
	admin.do(204, "DELETE "+second, "")
	bob.do(404, "GET "+first, "")
	bob.do(404, "DELETE "+second, "")
}

func TestChatworkRefusals(t *testing.T) {
	c := alice(t, "chatwork")
	for _, form := range []string{"", "body=", "body=%zz", `{"body":"x"}`, "body=x&self_unread=2", "body=" + strings.Repeat("x", maxPostChars+1)} {
		c.do(400, "POST "+room7, form)
	}
	c.do(400, "GET "+room7+"?force=2", "")
	c.do(400, "PUT "+room7+"/read", "")
	c.do(404, "PUT "+room7+"/unread", "message_id=99")
	for _, room := range []string{"0", "-1", "seven"} {
		c.do(404, "GET /v2/rooms/"+room+"/messages", "")
	}
}
