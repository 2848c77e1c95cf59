package main

import (
	"fmt"
	"net/http"
	"strings"
)

const (
	scopes    = "messages:read messages:write"
	path      = "/v1/rooms/room-1/messages"
	writeBody = `{"body":"会議は15時からです。資料は前回と同じ場所にあります。","replyToMessageId":"message-1"}`
	// host is the same for every gateway, so that all get the same bytes.
	host = "api.example.com"

	keyFormat         = "tcha_live_%043d"
	tokenFormat       = "tcha_at_%043d"
	idempotencyFormat = "%020d"
)

// traffic is calls to one operation of TAS-CHA. Each key has a user of its own, so all five scopes apply.
type traffic struct {
	keys, organizations       int
	write, idempotent, tokens bool
}

func (t traffic) owner(key int) (user, organization string) {
	return fmt.Sprint("user-", key), fmt.Sprint("org-", key%t.organizations)
}

func (t traffic) cost() int64 {
	if t.write {
		return 3
	}
	return 1
}

// format is a request's bytes, with verbs for the key's number and, if idempotent, for a serial number.
func (t traffic) format() string {
	method, credential, rest := http.MethodGet, "X-Api-Key: "+keyFormat, "\r\n"
	if t.tokens {
		credential = "Authorization: Bearer " + tokenFormat
	}
	if t.write {
		method, rest = http.MethodPost, fmt.Sprintf("Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", len(writeBody), writeBody)
	}
	if t.idempotent {
		rest = "Idempotency-Key: " + idempotencyFormat + "\r\n" + rest
	}
	return strings.Join([]string{method + " " + path + " HTTP/1.1", "Host: " + host, credential, rest}, "\r\n")
}

// request returns a key's request. Its serial number is the key's, which wrk's never are.
func (t traffic) request(key int) []byte {
	if t.idempotent {
		return fmt.Appendf(nil, t.format(), key, key)
	}
	return fmt.Appendf(nil, t.format(), key)
}
