// Package demo has small in-memory stand-ins for an operator's own chat backends and authorization server.
// The backends believe the Tascha-Caller-* headers, so only the gateway may be able to reach them.
package demo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	maxBodyBytes = 4 << 20
	// host is the user who wrote what a new caller finds.
	host = "demo-host"
)

// object is a JSON object.
type object = map[string]any

// refusal is an error answer, with the TAS-CHA code unless the API has one of its own.
type refusal struct {
	status        int
	code, message string
}

func (r *refusal) Error() string { return r.message }

func refuse(status int, code, format string, args ...any) error {
	return &refusal{status, code, fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, "validation_error", format, args...)
}

func notFound(what string) error { return refuse(http.StatusNotFound, "not_found", "no such %s", what) }

func forbidden(why string) error { return refuse(http.StatusForbidden, "forbidden", "%s", why) }

// call is one request, with its body read and its caller known.
type call struct {
	*http.Request
	user, organization string
	test               bool
	body               []byte
	now                time.Time
}

// who names the caller in a chat. An organization's key speaks as the organization.
func (c *call) who() string { return cmp.Or(c.user, meter.AccountOf("", c.organization)) }

func (c *call) decode(into any) error {
	err := json.Unmarshal(c.body, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return badRequest("%s has the wrong type", wrong.Field)
	}
	if err != nil {
		return badRequest("the body must be a JSON object")
	}
	return nil
}

func (c *call) limit(byDefault, most int) (int, error) {
	query := c.URL.Query()
	if !query.Has("limit") {
		return byDefault, nil
	}
	n, err := strconv.Atoi(query.Get("limit"))
	if err != nil || n < 1 || n > most {
		return 0, badRequest("limit must be an integer from 1 to %d", most)
	}
	return n, nil
}

// checkText checks the length of a field that is present.
func checkText(name string, text *string, least, most int) error {
	if text == nil {
		return nil
	}
	if n := utf8.RuneCountInString(*text); n < least || n > most {
		return badRequest("%s must have %d to %d characters", name, least, most)
	}
	return nil
}

// orNull makes an empty ID a JSON null.
func orNull(id string) *string {
	if id == "" {
		return nil
	}
	return &id
}

// backend routes calls to operations and runs them one at a time.
type backend struct {
	*http.ServeMux
	mu    sync.Mutex
	now   func() time.Time
	spell func(*http.Request, *refusal) object
}

func newBackend(now func() time.Time, spell func(*http.Request, *refusal) object) *backend {
	b := &backend{ServeMux: http.NewServeMux(), now: now, spell: spell}
	b.handle("/", 0, func(*call) (any, error) { return nil, notFound("operation") })
	return b
}

// handle adds an operation that answers with status when it succeeds.
func (b *backend) handle(pattern string, status int, operation func(*call) (any, error)) {
	b.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		answer, err := b.run(w, r, operation)
		if err == nil {
			writeJSON(w, status, answer)
			return
		}
		refused, ok := errors.AsType[*refusal](err)
		if !ok {
			refused = &refusal{http.StatusInternalServerError, "internal_error", err.Error()}
		}
		writeJSON(w, refused.status, b.spell(r, refused))
	})
}

func (b *backend) run(w http.ResponseWriter, r *http.Request, operation func(*call) (any, error)) (json.RawMessage, error) {
	c := &call{Request: r, test: r.Header.Get("Tascha-Caller-Mode") == "test"}
	// An ID that does not decode is left empty.
	c.user, _ = url.PathUnescape(r.Header.Get("Tascha-Caller-User"))
	c.organization, _ = url.PathUnescape(r.Header.Get("Tascha-Caller-Organization"))
	if c.user == "" && c.organization == "" {
		return nil, refuse(http.StatusUnauthorized, "unauthenticated", "no caller is named: call this backend through the gateway")
	}
	var err error
	if c.body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes)); err != nil {
		return nil, refuse(http.StatusRequestEntityTooLarge, "validation_error", "the body broke off or has more than %d bytes", maxBodyBytes)
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	c.now = b.now().UTC().Truncate(time.Millisecond)
	answer, err := operation(c)
	if err != nil {
		return nil, err
	}
	// The answer may point into the state, so it is encoded under the lock.
	return json.Marshal(answer)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	if status == http.StatusNoContent {
		w.WriteHeader(status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
}
