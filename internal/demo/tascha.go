package demo

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// Tascha returns the TAS-CHA backend. Each account has a workspace of its own, and another for its test keys.
// A workspace starts with room_1, which holds message_1, task_1 on board_1, record_1, record_locked,
// record_archived, file_1, webhook_1 with delivery_1 and delivery_unreadable, and webhook_inactive with delivery_1;
// and with room_2, which is empty and has no board.
func Tascha(now func() time.Time) http.Handler {
	b := newBackend(now, func(r *http.Request, e *refusal) object {
		id := cmp.Or(r.Header.Get("X-Request-Id"), rand.Text())
		return object{"error": object{"code": e.code, "message": e.message, "requestId": id}}
	})
	var workspaces shelf[string, *workspace]
	on := func(pattern string, status int, operation func(*workspace, *call) (any, error)) {
		b.handle(pattern, status, func(c *call) (any, error) {
			w := workspaces.use(meter.Ledger(meter.AccountOf(c.user, c.organization), c.test), func() *workspace { return newWorkspace(c) })
			w.join(c.user)
			return operation(w, c)
		})
	}
	on("GET /v1/me", http.StatusOK, (*workspace).me)
	on("GET /v1/organizations", http.StatusOK, (*workspace).listOrganizations)
	on("GET /v1/event-types", http.StatusOK, listEventTypes)
	on("GET /v1/rooms", http.StatusOK, func(w *workspace, c *call) (any, error) { return page(c, w.rooms) })

	inRoom := func(method, path string, status int, operation func(*room, *call) (any, error)) {
		on(method+" /v1/rooms/{room}"+path, status, func(w *workspace, c *call) (any, error) {
			r, ok := find(w.rooms, c.PathValue("room"))
			if !ok {
				return nil, refuse(http.StatusNotFound, "room_not_found", "no such room; try room_1")
			}
			return operation(r, c)
		})
	}
	inRoom("GET", "/members", http.StatusOK, func(r *room, c *call) (any, error) { return page(c, r.workspace.members) })
	inRoom("GET", "/messages", http.StatusOK, func(r *room, c *call) (any, error) { return page(c, r.messages) })
	inRoom("GET", "/tasks", http.StatusOK, func(r *room, c *call) (any, error) { return page(c, r.tasks) })
	inRoom("GET", "/records", http.StatusOK, func(r *room, c *call) (any, error) { return page(c, r.records) })
	inRoom("GET", "/files", http.StatusOK, func(r *room, c *call) (any, error) { return page(c, r.files) })
	inRoom("POST", "/messages", http.StatusCreated, userOnly((*room).postMessage))
	inRoom("POST", "/tasks", http.StatusCreated, userOnly((*room).createTask))
	inRoom("PATCH", "/tasks/{task}", http.StatusOK, (*room).updateTask)
	inRoom("POST", "/records", http.StatusCreated, userOnly((*room).createRecord))
	inRoom("PATCH", "/records/{record}", http.StatusOK, userOnly((*room).updateRecord))
	inRoom("GET", "/webhooks/{webhook}/deliveries", http.StatusOK, (*room).listDeliveries)
	inRoom("POST", "/webhooks/{webhook}/deliveries/{delivery}/redeliver", http.StatusOK, (*room).redeliver)
	return b
}

func userOnly(operation func(*room, *call) (any, error)) func(*room, *call) (any, error) {
	return func(r *room, c *call) (any, error) {
		if c.user == "" {
			return nil, forbidden("only a caller that has a user may do this")
		}
		return operation(r, c)
	}
}

func (w *workspace) me(c *call) (any, error) {
	if c.user == "" {
		return nil, notFound("user: the caller is an organization")
	}
	billing := "individual"
	if c.organization != "" {
		billing = "organization"
	}
	return object{
		"id": c.user, "name": c.user, "email": fmt.Sprintf("user%d@example.com", accountID(c.user)), "locale": "en",
		"organizationId": orNull(c.organization), "billingContext": billing, "createdAt": w.created,
	}, nil
}

func (w *workspace) listOrganizations(c *call) (any, error) {
	var all []*organization
	if c.organization != "" {
		all = append(all, &organization{row: row{ID: c.organization}, Name: c.organization, IsActive: true, CreatedAt: w.created})
	}
	return page(c, all)
}

func listEventTypes(*workspace, *call) (any, error) {
	return object{"data": []object{
		{"type": "message.created", "description": "A message was posted.", "stable": true},
		{"type": "record.created", "description": "A record was created.", "stable": true},
		{"type": "task.updated", "description": "A task was changed.", "stable": false},
	}}, nil
}

// row is what every listed thing has: an ID, and a serial number that grows along its list.
type row struct {
	ID     string `json:"id,omitempty"`
	serial int
}

func (r row) key() row { return r }

type listed interface{ key() row }

func find[T listed](items []T, id string) (item T, ok bool) {
	i := slices.IndexFunc(items, func(item T) bool { return item.key().ID == id })
	if i < 0 {
		return item, false
	}
	return items[i], true
}

// page lists the newest first. A cursor holds a serial number and not an offset, so a new item shifts no page.
func page[T listed](c *call, items []T) (any, error) {
	limit, err := c.limit(50, 200)
	if err != nil {
		return nil, err
	}
	end := len(items)
	if cursor := c.URL.Query().Get("cursor"); cursor != "" {
		text, badBase64 := base64.RawURLEncoding.DecodeString(cursor)
		before, badNumber := strconv.Atoi(string(text))
		if badBase64 != nil || badNumber != nil {
			return nil, badRequest("cursor must be the nextCursor of the page before")
		}
		end, _ = slices.BinarySearchFunc(items, before, func(item T, serial int) int { return cmp.Compare(item.key().serial, serial) })
	}
	start := max(end-limit, 0)
	data := append([]T{}, items[start:end]...)
	slices.Reverse(data)
	var next string
	if start > 0 {
		next = base64.RawURLEncoding.EncodeToString([]byte(strconv.Itoa(items[start].key().serial)))
	}
	return object{"data": data, "nextCursor": orNull(next)}, nil
}
