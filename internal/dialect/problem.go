package dialect

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Code is an error code as the tascha dialect spells it.
type Code string

// The codes that the gateway gives.
const (
	Unauthenticated     Code = "unauthenticated"
	InvalidAPIKey       Code = "invalid_api_key"
	ExpiredAPIKey       Code = "expired_api_key"
	RevokedAPIKey       Code = "revoked_api_key"
	InsufficientScope   Code = "insufficient_scope"
	Forbidden           Code = "forbidden"
	NotFound            Code = "not_found"
	RateLimitExceeded   Code = "rate_limit_exceeded"
	APIUnitsExceeded    Code = "api_units_exceeded"
	IdempotencyConflict Code = "idempotency_conflict"
	ValidationError     Code = "validation_error"
	InternalError       Code = "internal_error"
	BackendUnavailable  Code = "rate_limit_backend_unavailable"
)

// Problem is an answer that the gateway gives in the backend's place. All of it is for the client to read.
type Problem struct {
	Status  int
	Code    Code
	Message string
	// Details is marshalled as a JSON object, in the tascha dialect only.
	Details any
	// RetryAfter is rounded up to seconds. A 429 or a 503 always has at least one.
	RetryAfter time.Duration
	// Room says that a limit shared by all callers refused.
	Room bool
	// BearerError and BearerScope go into WWW-Authenticate.
	BearerError, BearerScope string
}

// The values of BearerError, from RFC 6750.
const (
	BearerInvalidRequest    = "invalid_request"
	BearerInvalidToken      = "invalid_token"
	BearerInsufficientScope = "insufficient_scope"
)

type errorBody struct {
	Error struct {
		Code      Code   `json:"code"`
		Message   string `json:"message"`
		RequestID string `json:"requestId,omitempty"`
		Details   any    `json:"details,omitempty"`
	} `json:"error"`
}

// Body returns the problem as the dialect's JSON.
func (d Dialect) Body(p *Problem, requestID string) []byte {
	var value any
	if d == Chatwork {
		value = map[string][]string{"errors": chatworkMessages(p)}
	} else {
		body := new(errorBody)
		body.Error.Code, body.Error.Message = p.Code, p.Message
		if d == Tascha {
			body.Error.RequestID, body.Error.Details = requestID, p.Details
		} else {
			body.Error.Code = ephemeralCode(p)
		}
		value = body
	}
	text, _ := json.Marshal(value) // it holds only strings and numbers
	return text
}

func ephemeralCode(p *Problem) Code {
	switch {
	case p.Status == http.StatusUnauthorized:
		return "UNAUTHORIZED"
	case p.Code == ValidationError:
		return "INVALID_REQUEST"
	}
	return Code(strings.ToUpper(string(p.Code)))
}

// chatworkMessages gives the two texts that Chatwork's clients match letter for letter.
func chatworkMessages(p *Problem) []string {
	const invalidToken = "Invalid API token"
	switch {
	case p.Room:
		return []string{"Rate limit for message posting per room exceeded."}
	case p.BearerError == BearerInvalidRequest:
		return []string{invalidToken, p.Message}
	case p.Status == http.StatusUnauthorized:
		return []string{invalidToken}
	}
	return []string{p.Message}
}

// Realm is an API as WWW-Authenticate names it.
type Realm struct {
	Name string
	// Metadata is the URL of its RFC 9728 document, or empty.
	Metadata string
}

// SetHeaders sets the headers that go with the problem's body.
func (p *Problem) SetHeaders(h http.Header, realm Realm, bodyBytes int) {
	values := []string{"application/json; charset=utf-8", strconv.Itoa(bodyBytes), ""}
	h["Content-Type"], h["Content-Length"] = values[0:1:1], values[1:2:2]
	if p.RetryAfter > 0 || p.Status == http.StatusTooManyRequests || p.Status == http.StatusServiceUnavailable {
		values[2] = strconv.FormatInt(Seconds(p.RetryAfter), 10)
		h["Retry-After"] = values[2:]
	}
	if p.Status != http.StatusUnauthorized && p.Status != http.StatusForbidden {
		return
	}
	challenge := "Bearer realm=" + strconv.QuoteToASCII(realm.Name)
	for _, param := range [...][2]string{{"error", p.BearerError}, {"scope", p.BearerScope}, {"resource_metadata", realm.Metadata}} {
		if param[1] != "" {
			challenge += ", " + param[0] + "=" + strconv.QuoteToASCII(param[1])
		}
	}
	h.Set("WWW-Authenticate", challenge)
}

// Seconds rounds a wait up, to at least 1.
func Seconds(d time.Duration) int64 { return max(1, int64((d+time.Second-1)/time.Second)) }
