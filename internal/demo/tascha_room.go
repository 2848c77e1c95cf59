package demo

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"
)

var taskStatuses = []string{"NOT_STARTED", "IN_PROGRESS", "COMPLETED"}

func (r *room) postMessage(c *call) (any, error) {
	var in struct {
		Body    string  `json:"body"`
		ReplyTo *string `json:"replyToMessageId"`
	}
	if err := c.decode(&in); err != nil {
		return nil, err
	}
	if err := checkText("body", &in.Body, 1, 10_000); err != nil {
		return nil, err
	}
	if in.ReplyTo != nil {
		if _, ok := find(r.messages, *in.ReplyTo); !ok {
			return nil, badRequest("replyToMessageId must be a message of this room")
		}
	}
	m := &message{row: r.workspace.next("message_"), RoomID: r.ID, AuthorID: c.user, Body: in.Body, times: times{c.now, c.now}}
	r.messages = push(r.messages, m, seeded)
	return m, nil
}

type taskInput struct {
	Title       *string         `json:"title"`
	Description *string         `json:"description"`
	Status      *string         `json:"status"`
	BoardID     *string         `json:"boardId"`
	Version     *int            `json:"version"`
	DueDate     json.RawMessage `json:"dueDate"` // null clears the date, and absence keeps it
	due         *time.Time
}

func readTask(c *call) (*taskInput, error) {
	var in taskInput
	if err := c.decode(&in); err != nil {
		return nil, err
	}
	if in.DueDate != nil && json.Unmarshal(in.DueDate, &in.due) != nil {
		return nil, badRequest("dueDate must be a time such as 2026-07-01T09:00:00Z")
	}
	if in.due != nil {
		// Go reads some offsets that it cannot write.
		if _, err := in.due.MarshalJSON(); err != nil {
			return nil, badRequest("dueDate has an offset out of range")
		}
	}
	return &in, cmp.Or(checkText("title", in.Title, 1, 200), checkText("description", in.Description, 0, 10_000))
}

func (r *room) createTask(c *call) (any, error) {
	in, err := readTask(c)
	switch {
	case err != nil:
		return nil, err
	case in.Title == nil:
		return nil, badRequest("title is required")
	case r.board == "":
		return nil, badRequest("this room has no board; try room_1")
	case in.BoardID != nil && *in.BoardID != r.board:
		return nil, badRequest("boardId must be a board of this room, such as %s", r.board)
	}
	t := &task{
		row: r.workspace.next("task_"), RoomID: r.ID, Title: *in.Title, Description: in.Description, Status: taskStatuses[0],
		DueDate: in.due, CreatedByID: c.user, Version: 1, times: times{c.now, c.now},
	}
	r.tasks = push(r.tasks, t, seeded)
	return t, nil
}

func (r *room) updateTask(c *call) (any, error) {
	t, ok := find(r.tasks, c.PathValue("task"))
	if !ok {
		return nil, notFound("task")
	}
	in, err := readTask(c)
	switch {
	case err != nil:
		return nil, err
	case in.Title == nil && in.Description == nil && in.Status == nil && in.DueDate == nil:
		return nil, badRequest("give at least one of title, description, status and dueDate")
	case in.Status != nil && !slices.Contains(taskStatuses, *in.Status):
		return nil, badRequest("status must be one of %v", taskStatuses)
	case in.Version != nil && *in.Version != t.Version:
		return nil, refuse(http.StatusConflict, "version_conflict", "the task is at version %d", t.Version)
	}
	t.Title = *cmp.Or(in.Title, &t.Title)
	t.Status = *cmp.Or(in.Status, &t.Status)
	t.Description = cmp.Or(in.Description, t.Description)
	if in.DueDate != nil {
		t.DueDate = in.due
	}
	t.Version++
	t.UpdatedAt = c.now
	return t, nil
}

type recordInput struct {
	Title   *string `json:"title"`
	Content *string `json:"content"`
}

func readRecord(c *call) (*recordInput, error) {
	var in recordInput
	if err := c.decode(&in); err != nil {
		return nil, err
	}
	return &in, cmp.Or(checkText("title", in.Title, 1, 200), checkText("content", in.Content, 0, 200_000))
}

func (r *room) createRecord(c *call) (any, error) {
	in, err := readRecord(c)
	switch {
	case err != nil:
		return nil, err
	case in.Title == nil:
		return nil, badRequest("title is required")
	}
	made := &record{row: r.workspace.next("record_"), RoomID: r.ID, Title: *in.Title, Status: recordOpen, CreatedByID: orNull(c.user), times: times{c.now, c.now}}
	r.records = push(r.records, made, seeded)
	return made, nil
}

func (r *room) updateRecord(c *call) (any, error) {
	held, ok := find(r.records, c.PathValue("record"))
	if !ok {
		return nil, notFound("record")
	}
	in, err := readRecord(c)
	switch {
	case err != nil:
		return nil, err
	case in.Title == nil && in.Content == nil:
		return nil, badRequest("give at least one of title and content")
	case held.CreatedByID != nil && *held.CreatedByID != c.user: // record_1 has no creator, so that any user can try this.
		return nil, forbidden("only its creator may change a record")
	case held.Status != recordOpen:
		return nil, forbidden("a locked or archived record cannot be changed")
	}
	held.Title = *cmp.Or(in.Title, &held.Title)
	held.UpdatedAt = c.now
	return held, nil
}

func (r *room) listDeliveries(c *call) (any, error) {
	h, ok := find(r.webhooks, c.PathValue("webhook"))
	if !ok {
		return nil, notFound("webhook")
	}
	return page(c, h.deliveries)
}

// redeliver records a successful attempt. It sends nothing.
func (r *room) redeliver(c *call) (any, error) {
	h, ok := find(r.webhooks, c.PathValue("webhook"))
	if !ok {
		return nil, notFound("webhook")
	}
	first, ok := find(h.deliveries, c.PathValue("delivery"))
	switch {
	case !ok:
		return nil, notFound("delivery")
	case !h.active:
		return nil, refuse(http.StatusConflict, "webhook_inactive", "the webhook is inactive")
	case first.unreadable:
		return nil, refuse(http.StatusUnprocessableEntity, "validation_error", "the delivery's stored payload cannot be read")
	}
	again := &delivery{
		row: r.workspace.next("delivery_"), WebhookID: h.ID, Event: first.Event, EventID: first.EventID, DeliveryID: r.workspace.next("dlv_").ID,
		Success: true, StatusCode: http.StatusOK, Attempt: 1, DeliveredAt: c.now, FinalizedAt: c.now,
	}
	h.deliveries = push(h.deliveries, again, seeded)
	return object{"delivery": again}, nil
}
