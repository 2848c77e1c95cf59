package gate

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"

	"github.com/quotagate/quotagate/internal/auth"
	"github.com/quotagate/quotagate/internal/dialect"
)

const (
	maxRequestID = 200
	callerPrefix = "Tascha-Caller-"
)

var callerHeaders = [...]string{
	callerPrefix + "User", callerPrefix + "Organization", callerPrefix + "Key", callerPrefix + "Client",
	callerPrefix + "Actor", callerPrefix + "Scopes", callerPrefix + "Mode",
}

// prepareRequest gives the request its ID, and removes whatever would let the client speak for the gateway.
func (x *Exchange) prepareRequest() {
	h := x.r.Header
	for _, fields := range [...]http.Header{h, x.r.Trailer} {
		for name := range fields {
			if isCallerHeader(name) {
				delete(fields, name)
			}
		}
	}
	if values := h["Connection"]; values != nil {
		h["Connection"] = withoutOurs(values)
	}
	if ids := h[dialect.HeaderRequestID]; len(ids) == 1 && isRequestID(ids[0]) {
		x.requestID[0] = ids[0]
		return
	}
	x.requestID[0] = newRequestID()
	h[dialect.HeaderRequestID] = x.requestID[:]
}

// isCallerHeader takes any punctuation for a hyphen, as CGI-style backends do.
func isCallerHeader(name string) bool {
	if len(name) < len(callerPrefix) {
		return false
	}
	for i := range len(callerPrefix) {
		letter := name[i] | 0x20
		isAlphanumeric := letter >= 'a' && letter <= 'z' || name[i] >= '0' && name[i] <= '9'
		if want := callerPrefix[i]; want == '-' && isAlphanumeric || want != '-' && letter != want|0x20 {
			return false
		}
	}
	return true
}

// withoutOurs keeps a Connection header from making the proxy drop a header that the gateway sets or has checked.
func withoutOurs(values []string) []string {
	isOurs := func(option string) bool {
		option = strings.TrimSpace(option)
		return isCallerHeader(option) || strings.EqualFold(option, dialect.HeaderRequestID) ||
			strings.EqualFold(option, headerIdempotencyKey) || strings.EqualFold(option, "Content-Type")
	}
	for _, value := range values {
		for option := range strings.SplitSeq(value, ",") {
			if isOurs(option) {
				return []string{strings.Join(slices.DeleteFunc(strings.Split(strings.Join(values, ","), ","), isOurs), ",")}
			}
		}
	}
	return values
}

func isRequestID(id string) bool {
	return id != "" && len(id) <= maxRequestID && !strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' })
}

func newRequestID() string {
	var random [16]byte
	binary.LittleEndian.PutUint64(random[:], rand.Uint64()) // it must be unique, not secret
	binary.LittleEndian.PutUint64(random[8:], rand.Uint64())
	return string(hex.AppendEncode(append(make([]byte, 0, 36), "req_"...), random[:]))
}

// nameCaller tells the backend who is calling, in place of the credential.
func (x *Exchange) nameCaller() {
	h, c := x.r.Header, &x.caller
	if !x.gate.ForwardCredentials {
		dialect.RemoveCredentials(h)
	}
	x.callerValues = [...]string{
		auth.HeaderText(c.User), auth.HeaderText(c.Organization), c.Key, auth.HeaderText(c.Client), c.Actor, c.HeaderScopes, c.Mode(),
	}
	for i, name := range callerHeaders {
		if x.callerValues[i] != "" {
			h[name] = x.callerValues[i : i+1 : i+1]
		}
	}
}
