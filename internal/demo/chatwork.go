package demo

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	maxListedPosts = 100
	maxPostChars   = 65_535
	// The IDs up to this one are each member's own welcome.
	welcomePosts = 3
)

// Chatwork returns the Chatwork backend. Every positive room ID is a room that all callers share, and its first
// caller is its administrator. In each room a caller finds message 1, from demo-host, and 2 and 3, which are
// the caller's own; nobody else sees these three.
func Chatwork(now func() time.Time) http.Handler {
	b := newBackend(now, func(_ *http.Request, e *refusal) object { return object{"errors": []string{e.message}} })
	var channels shelf[channelKey, *channel]
	on := func(method, path string, status int, operation func(*visit) (any, error)) {
		b.handle(method+" /v2/rooms/{room}/messages"+path, status, func(c *call) (any, error) {
			id, err := strconv.ParseUint(c.PathValue("room"), 10, 63)
			if err != nil || id == 0 {
				return nil, notFound("room: room_id must be a positive integer")
			}
			if err := parseForm(c); err != nil {
				return nil, err
			}
			ch := channels.use(channelKey{id, c.test}, func() *channel {
				return &channel{admin: c.who(), lastID: welcomePosts, readers: map[string]*reader{}}
			})
			return operation(&visit{call: c, channel: ch, reader: ch.join(c)})
		})
	}
	on("GET", "", http.StatusOK, (*visit).list)
	on("POST", "", http.StatusOK, (*visit).create)
	on("GET", "/{message}", http.StatusOK, func(v *visit) (any, error) { return v.find(v.PathValue("message")) })
	on("PUT", "/{message}", http.StatusOK, (*visit).edit)
	on("DELETE", "/{message}", http.StatusNoContent, (*visit).remove)
	on("PUT", "/read", http.StatusOK, func(v *visit) (any, error) { return v.mark(true) })
	on("PUT", "/unread", http.StatusOK, func(v *visit) (any, error) { return v.mark(false) })

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		method := strings.ToUpper(r.URL.Query().Get("method"))
		if r.Method == http.MethodPost && (method == http.MethodPut || method == http.MethodDelete) {
			r = r.Clone(r.Context())
			r.Method = method
		}
		if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/messages") {
			w.Header().Set("Chatwork-Message-Limitation", "false")
		}
		b.ServeHTTP(w, r)
	})
}

func parseForm(c *call) error {
	c.Request = c.Clone(c.Context())
	c.Body = io.NopCloser(bytes.NewReader(c.body))
	if c.ParseForm() != nil {
		return badRequest("the parameters must be form-encoded")
	}
	return nil
}

// accountID is a numeric user's own number, and for any other a number made from the ID.
func accountID(user string) uint32 {
	if n, err := strconv.ParseUint(user, 10, 31); err == nil {
		return uint32(n)
	}
	return crc32.ChecksumIEEE([]byte(user)) >> 1
}

type channelKey struct {
	id   uint64
	test bool
}

// channel is a Chatwork room.
type channel struct {
	admin   string
	lastID  int
	posts   []*post
	readers map[string]*reader
}

type reader struct {
	welcome []*post
	fetched int // the last message that a listing returned
}

// post is a Chatwork message.
type post struct {
	ID      int `json:"message_id,string"`
	Account struct {
		ID     uint32 `json:"account_id"`
		Name   string `json:"name"`
		Avatar string `json:"avatar_image_url"`
	} `json:"account"`
	Body       string `json:"body"`
	SendTime   int64  `json:"send_time"`
	UpdateTime int64  `json:"update_time"`
	readBy     map[*reader]bool
}

func newPost(id int, author, body string, now time.Time) *post {
	p := &post{ID: id, Body: body, SendTime: now.Unix(), readBy: map[*reader]bool{}}
	p.Account.ID, p.Account.Name, p.Account.Avatar = accountID(author), author, avatarURL
	return p
}

func (ch *channel) join(c *call) *reader {
	r, ok := ch.readers[c.who()]
	if !ok {
		r = &reader{welcome: []*post{
			newPost(1, host, "Welcome to the demo.", c.now),
			newPost(2, c.who(), "Edit this message.", c.now),
			newPost(3, c.who(), "Delete this message.", c.now),
		}}
		r.welcome[1].readBy[r], r.welcome[2].readBy[r] = true, true
		ch.readers[c.who()] = r
	}
	return r
}

func (ch *channel) bytes() int {
	const markBytes = 32
	n := itemBytes
	add := func(posts []*post) {
		for _, p := range posts {
			n += itemBytes + len(p.Body) + len(p.readBy)*markBytes
		}
	}
	add(ch.posts)
	for _, r := range ch.readers {
		n += itemBytes
		add(r.welcome)
	}
	return n
}

// visit is one call to a room.
type visit struct {
	*call
	*channel
	*reader
}

func (v *visit) visible() []*post { return slices.Concat(v.welcome, v.posts) }

func (v *visit) find(id string) (*post, error) {
	for _, p := range v.visible() {
		if strconv.Itoa(p.ID) == id {
			return p, nil
		}
	}
	return nil, notFound("message")
}

func (v *visit) flag(name string) (bool, error) {
	value := cmp.Or(v.Form.Get(name), "0")
	if value != "0" && value != "1" {
		return false, badRequest("%s must be 0 or 1", name)
	}
	return value == "1", nil
}

func (v *visit) text() (string, error) {
	body := strings.Clone(v.Form.Get("body")) // The rest of the form is not kept alive.
	return body, checkText("body", &body, 1, maxPostChars)
}

func (v *visit) list() (any, error) {
	force, err := v.flag("force")
	if err != nil {
		return nil, err
	}
	posts := slices.DeleteFunc(v.visible(), func(p *post) bool { return !force && p.ID <= v.fetched })
	v.fetched = v.lastID
	return append([]*post{}, posts[max(len(posts)-maxListedPosts, 0):]...), nil
}

func (v *visit) create() (any, error) {
	body, badBody := v.text()
	unread, badFlag := v.flag("self_unread")
	if err := cmp.Or(badBody, badFlag); err != nil {
		return nil, err
	}
	v.lastID++
	p := newPost(v.lastID, v.who(), body, v.now)
	p.readBy[v.reader] = !unread
	v.posts = push(v.posts, p, 0)
	return object{"message_id": strconv.Itoa(p.ID)}, nil
}

func (v *visit) edit() (any, error) {
	p, missing := v.find(v.PathValue("message"))
	body, badBody := v.text()
	if err := cmp.Or(missing, badBody); err != nil {
		return nil, err
	}
	if p.Account.Name != v.who() {
		return nil, forbidden("only its author may edit a message")
	}
	p.Body, p.UpdateTime = body, v.now.Unix()
	return object{"message_id": strconv.Itoa(p.ID)}, nil
}

func (v *visit) remove() (any, error) {
	p, err := v.find(v.PathValue("message"))
	if err != nil {
		return nil, err
	}
	if p.Account.Name != v.who() && v.admin != v.who() {
		return nil, forbidden("only its author or the room's administrator may delete a message")
	}
	same := func(other *post) bool { return other == p }
	v.posts, v.welcome = slices.DeleteFunc(v.posts, same), slices.DeleteFunc(v.welcome, same)
	return nil, nil
}

// mark makes the messages up to message_id read, or those from it on unread.
func (v *visit) mark(read bool) (any, error) {
	id := v.Form.Get("message_id")
	if id == "" {
		return nil, badRequest("message_id is required")
	}
	edge, err := v.find(id)
	if err != nil {
		return nil, err
	}
	mention := fmt.Sprintf("[To:%d]", accountID(v.who()))
	var unread, mentions int
	for _, p := range v.visible() {
		if (read && p.ID <= edge.ID) || (!read && p.ID >= edge.ID) {
			p.readBy[v.reader] = read
		}
		if p.readBy[v.reader] {
			continue
		}
		unread++
		if strings.Contains(p.Body, mention) || strings.Contains(p.Body, "[toall]") {
			mentions++
		}
	}
	return object{"unread_num": unread, "mention_num": mentions}, nil
}
