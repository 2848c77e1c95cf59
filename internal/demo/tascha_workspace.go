package demo

import (
	"net/http"
	"slices"
	"strconv"
	"time"
)

// workspace is all that one TAS-CHA account sees. Its members are in each of its rooms.
type workspace struct {
	created time.Time
	serial  int
	members []*member
	rooms   []*room
}

type times struct {
	CreatedAt time.Time `json:"createdAt"`
	UpdatedAt time.Time `json:"updatedAt"`
}

type organization struct {
	row
	Name      string    `json:"name"`
	IsActive  bool      `json:"isActive"`
	CreatedAt time.Time `json:"createdAt"`
}

type member struct {
	row
	UserID      string     `json:"userId"`
	DisplayName string     `json:"displayName"`
	Role        int        `json:"role"`
	JoinedAt    *time.Time `json:"joinedAt"` // always null, as specified
}

type room struct {
	row
	Name           string  `json:"name"`
	RoomType       int     `json:"roomType"`
	OrganizationID *string `json:"organizationId"`
	CreatedByID    string  `json:"createdById"`
	times

	workspace *workspace
	board     string
	messages  []*message
	tasks     []*task
	records   []*record
	files     []*file
	webhooks  []*webhook
}

type message struct {
	row
	RoomID   string `json:"roomId"`
	AuthorID string `json:"authorId"`
	Body     string `json:"body"`
	times
}

type task struct {
	row
	RoomID      string     `json:"roomId"`
	Title       string     `json:"title"`
	Description *string    `json:"description"`
	Status      string     `json:"status"`
	DueDate     *time.Time `json:"dueDate"`
	CreatedByID string     `json:"createdById"`
	Version     int        `json:"version"`
	times
}

// record leaves out the content, which no operation returns.
type record struct {
	row
	RoomID      string  `json:"roomId"`
	Title       string  `json:"title"`
	Status      string  `json:"status"`
	CreatedByID *string `json:"createdById"`
	times
}

type file struct {
	row
	RoomID       string    `json:"roomId"`
	FileName     string    `json:"fileName"`
	Size         int       `json:"size"`
	MimeType     string    `json:"mimeType"`
	Source       string    `json:"source"`
	MessageID    *string   `json:"messageId"`
	TaskID       *string   `json:"taskId"`
	UploadedByID string    `json:"uploadedById"`
	CreatedAt    time.Time `json:"createdAt"`
}

type webhook struct {
	row
	active     bool
	deliveries []*delivery
}

type delivery struct {
	row
	WebhookID   string     `json:"webhookId"`
	Event       string     `json:"event"`
	EventID     string     `json:"eventId"`
	DeliveryID  string     `json:"deliveryId"`
	Success     bool       `json:"success"`
	StatusCode  int        `json:"statusCode"`
	Error       *string    `json:"error"`
	Attempt     int        `json:"attempt"`
	DurationMs  int        `json:"durationMs"`
	DeliveredAt time.Time  `json:"deliveredAt"`
	NextRetryAt *time.Time `json:"nextRetryAt"`
	FinalizedAt time.Time  `json:"finalizedAt"`
	unreadable  bool
}

const (
	recordOpen = "DRAFT"
	// seeded is the most well-known items that a list starts with.
	seeded = 3
)

func newWorkspace(c *call) *workspace {
	w := &workspace{created: c.now}
	w.join(host)
	at := times{c.now, c.now}
	for i, name := range []string{"General", "Empty"} {
		w.rooms = append(w.rooms, &room{
			row: w.named("room_" + strconv.Itoa(i+1)), Name: name, OrganizationID: orNull(c.organization), CreatedByID: host, times: at, workspace: w,
		})
	}
	r := w.rooms[0]
	r.board = "board_1"
	r.messages = []*message{{row: w.named("message_1"), RoomID: r.ID, AuthorID: host, Body: "Welcome to the demo.", times: at}}
	r.tasks = []*task{{row: w.named("task_1"), RoomID: r.ID, Title: "Try the gateway", Status: taskStatuses[0], CreatedByID: host, Version: 1, times: at}}
	r.records = []*record{
		{row: w.named("record_1"), RoomID: r.ID, Title: "Kick-off", Status: recordOpen, times: at},
		{row: w.named("record_locked"), RoomID: r.ID, Title: "Budget", Status: "LOCKED", times: at},
		{row: w.named("record_archived"), RoomID: r.ID, Title: "Last year", Status: "ARCHIVED", times: at},
	}
	r.files = []*file{{
		row: w.named("file_1"), RoomID: r.ID, FileName: "agenda.pdf", Size: 48213, MimeType: "application/pdf",
		Source: "chat", MessageID: orNull("message_1"), UploadedByID: host, CreatedAt: c.now,
	}}
	failed := func(id, webhook string, unreadable bool) *delivery {
		d := &delivery{
			row: w.named(id), WebhookID: webhook, Event: "record.created", StatusCode: http.StatusBadGateway, Error: orNull("the receiver answered 502"),
			Attempt: 1, DeliveredAt: c.now, FinalizedAt: c.now, unreadable: unreadable,
		}
		d.EventID, d.DeliveryID = w.next("evt_").ID, w.next("dlv_").ID
		return d
	}
	r.webhooks = []*webhook{
		{row: w.named("webhook_1"), active: true, deliveries: []*delivery{failed("delivery_unreadable", "webhook_1", true), failed("delivery_1", "webhook_1", false)}},
		{row: w.named("webhook_inactive"), deliveries: []*delivery{failed("delivery_1", "webhook_inactive", false)}},
	}
	return w
}

func (w *workspace) named(id string) row {
	w.serial++
	return row{ID: id, serial: w.serial}
}

func (w *workspace) next(prefix string) row { return w.named(prefix + strconv.Itoa(w.serial+1)) }

func (w *workspace) join(user string) {
	if user != "" && !slices.ContainsFunc(w.members, func(m *member) bool { return m.UserID == user }) {
		w.members = push(w.members, &member{row: w.named(""), UserID: user, DisplayName: user}, 1)
	}
}

func (w *workspace) bytes() int {
	items, text := len(w.members)+len(w.rooms), 0
	for _, r := range w.rooms {
		items += len(r.messages) + len(r.tasks) + len(r.records) + len(r.files)
		for _, m := range r.messages {
			text += len(m.Body)
		}
		for _, t := range r.tasks {
			if t.Description != nil {
				text += len(*t.Description)
			}
		}
		for _, h := range r.webhooks {
			items += len(h.deliveries)
		}
	}
	return items*itemBytes + text
}
