package demo

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	unreadLifetime = 24 * time.Hour
	readLifetime   = time.Hour
	// A message is read once this much of it was shown for this long.
	readExposure = 0.8
	readMillis   = 3000

	avatarURL = "https://example.com/avatar.png"
)

// Ephemeral returns the backend of the expiring chat. Any two callers can write to each other.
// Each caller has chat_1 with demo-host, who sends msg_1 again whenever it has expired.
func Ephemeral(now func() time.Time) http.Handler {
	b := newBackend(now, func(_ *http.Request, e *refusal) object {
		code := strings.ToUpper(e.code)
		switch e.code {
		case "unauthenticated":
			code = "UNAUTHORIZED"
		case "validation_error":
			code = "INVALID_REQUEST"
		}
		return object{"error": object{"code": code, "message": e.message}}
	})
	e := &ephemeral{serial: 1}
	b.handle("POST /v1/messages", http.StatusOK, e.send)
	b.handle("GET /v1/messages", http.StatusOK, e.listMessages)
	b.handle("PUT /v1/messages/{message}/read", http.StatusOK, e.read)
	b.handle("GET /v1/chats", http.StatusOK, e.listChats)
	return b
}

type ephemeral struct {
	chats  shelf[pair, *chat]
	serial int
}

// pair is the two sides of a chat, in order.
type pair struct {
	a, b string
	test bool
}

type chat struct {
	pair
	id    string
	notes []*note // the oldest first, and never empty between calls
}

// note is a message that expires.
type note struct {
	ID        string     `json:"message_id"`
	SenderID  string     `json:"sender_id"`
	Content   string     `json:"content"`
	SentAt    time.Time  `json:"sent_at"`
	ExpiresAt time.Time  `json:"expires_at"`
	ReadAt    *time.Time `json:"read_at"`
	IsExpired bool       `json:"is_expired"`
	recipient string
}

func (ch *chat) bytes() int {
	n := itemBytes
	for _, m := range ch.notes {
		n += itemBytes + len(m.Content)
	}
	return n
}

// add gives each message a later time than the last, so that paging with before skips none.
func (ch *chat) add(m *note, now time.Time) {
	m.SentAt = now
	if n := len(ch.notes); n > 0 && !ch.notes[n-1].SentAt.Before(now) {
		m.SentAt = ch.notes[n-1].SentAt.Add(time.Millisecond)
	}
	m.ExpiresAt = m.SentAt.Add(unreadLifetime)
	ch.notes = push(ch.notes, m, 0)
}

func (e *ephemeral) nextID(prefix string) string {
	e.serial++
	return prefix + strconv.Itoa(e.serial)
}

func (e *ephemeral) chatWith(c *call, other string) *chat {
	key := pair{min(c.who(), other), max(c.who(), other), c.test}
	return e.chats.use(key, func() *chat {
		if other == host {
			return &chat{pair: key, id: "chat_1"}
		}
		return &chat{pair: key, id: e.nextID("chat_")}
	})
}

// chatsOf returns the caller's chats, with their expired messages erased.
func (e *ephemeral) chatsOf(c *call) []*chat {
	const welcomeID = "msg_1"
	welcome := e.chatWith(c, host)
	welcome.notes = slices.DeleteFunc(welcome.notes, func(m *note) bool { return m.ID == welcomeID && !c.now.Before(m.ExpiresAt) })
	if !slices.ContainsFunc(welcome.notes, func(m *note) bool { return m.ID == welcomeID }) {
		welcome.add(&note{ID: welcomeID, SenderID: host, Content: "Welcome to the demo.", recipient: c.who()}, c.now)
	}
	var chats []*chat
	for key, ch := range e.chats.all() {
		if key.test != c.test || (key.a != c.who() && key.b != c.who()) {
			continue
		}
		for _, m := range ch.notes {
			if !c.now.Before(m.ExpiresAt) {
				m.Content, m.IsExpired = "", true
			}
		}
		chats = append(chats, ch)
	}
	return chats
}

func (e *ephemeral) send(c *call) (any, error) {
	var in struct {
		RecipientID string `json:"recipient_id"`
		Content     string `json:"content"`
	}
	if err := c.decode(&in); err != nil {
		return nil, err
	}
	if err := meter.CheckID(in.RecipientID); err != nil {
		return nil, badRequest("recipient_id %v", err)
	}
	if in.Content == "" {
		return nil, badRequest("content is required")
	}
	m := &note{ID: e.nextID("msg_"), SenderID: c.who(), Content: in.Content, recipient: in.RecipientID}
	e.chatWith(c, in.RecipientID).add(m, c.now)
	return object{"message_id": m.ID, "sent_at": m.SentAt, "expires_at": m.ExpiresAt}, nil
}

func (e *ephemeral) listMessages(c *call) (any, error) {
	query := c.URL.Query()
	limit, err := c.limit(20, 50)
	if err != nil {
		return nil, err
	}
	chats := e.chatsOf(c)
	i := slices.IndexFunc(chats, func(ch *chat) bool { return ch.id == query.Get("chat_id") })
	if i < 0 {
		return nil, badRequest("chat_id must be one of your chats, such as chat_1")
	}
	notes := chats[i].notes
	if query.Has("before") {
		before, err := time.Parse(time.RFC3339, query.Get("before"))
		if err != nil {
			return nil, badRequest("before must be a time such as 2026-07-01T09:00:00Z")
		}
		end, _ := slices.BinarySearchFunc(notes, before, func(m *note, t time.Time) int { return m.SentAt.Compare(t) })
		notes = notes[:end]
	}
	newest := append([]*note{}, notes[max(len(notes)-limit, 0):]...)
	slices.Reverse(newest)
	return object{"messages": newest, "has_more": len(notes) > limit}, nil
}

func (e *ephemeral) read(c *call) (any, error) {
	var in struct {
		Millis   float64 `json:"displayed_duration_ms"`
		Exposure float64 `json:"viewport_exposure"`
	}
	if err := c.decode(&in); err != nil {
		return nil, err
	}
	m := e.received(c, c.PathValue("message"))
	switch {
	case m == nil:
		return nil, refuse(http.StatusNotFound, "MESSAGE_NOT_FOUND", "no such message was sent to you")
	case m.IsExpired:
		return nil, refuse(http.StatusGone, "MESSAGE_EXPIRED", "the message has been erased")
	case m.ReadAt != nil: // A repeat gets the first answer.
	case in.Millis < readMillis:
		return nil, badRequest("displayed_duration_ms must be at least %d", readMillis)
	case in.Exposure < readExposure || in.Exposure > 1:
		return nil, badRequest("viewport_exposure must be from %v to 1", readExposure)
	default:
		m.ReadAt, m.ExpiresAt = new(c.now), c.now.Add(readLifetime)
	}
	return object{"read_at": m.ReadAt, "expires_at": m.ExpiresAt}, nil
}

func (e *ephemeral) received(c *call, id string) *note {
	for _, ch := range e.chatsOf(c) {
		for _, m := range ch.notes {
			if m.ID == id && m.recipient == c.who() {
				return m
			}
		}
	}
	return nil
}

func (e *ephemeral) listChats(c *call) (any, error) {
	last := func(ch *chat) *note { return ch.notes[len(ch.notes)-1] }
	chats := e.chatsOf(c)
	slices.SortFunc(chats, func(x, y *chat) int { return cmp.Or(last(y).SentAt.Compare(last(x).SentAt), cmp.Compare(x.id, y.id)) })
	var listed []object
	for _, ch := range chats {
		other, unread := ch.a, 0
		if other == c.who() {
			other = ch.b
		}
		for _, m := range ch.notes {
			if m.recipient == c.who() && m.ReadAt == nil && !m.IsExpired {
				unread++
			}
		}
		m := last(ch)
		listed = append(listed, object{
			"chat_id":      ch.id,
			"other_user":   object{"user_id": other, "username": other, "avatar_url": avatarURL},
			"last_message": object{"content": m.Content, "sent_at": m.SentAt, "is_expired": m.IsExpired},
			"unread_count": unread,
		})
	}
	return object{"chats": listed}, nil
}
