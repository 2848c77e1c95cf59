package dialect

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

// The gateway's response headers, as net/http spells them.
const (
	HeaderRequestID = "X-Request-Id"
	HeaderReplayed  = "Idempotent-Replayed"
	HeaderUnitsCost = "Tascha-Api-Units-Cost"

	headerLimit          = "Ratelimit-Limit"
	headerRemaining      = "Ratelimit-Remaining"
	headerReset          = "Ratelimit-Reset"
	headerPolicy         = "Ratelimit-Policy"
	headerIETF           = "Ratelimit"
	headerScope          = "Tascha-Ratelimit-Scope"
	headerSubject        = "Tascha-Ratelimit-Subject"
	headerUnitsLimit     = "Tascha-Api-Units-Limit"
	headerUnitsUsed      = "Tascha-Api-Units-Used"
	headerUnitsRemaining = "Tascha-Api-Units-Remaining"
	headerUnitsReset     = "Tascha-Api-Units-Reset"
	headerOwnLimit       = "X-Ratelimit-Limit"
	headerOwnRemaining   = "X-Ratelimit-Remaining"
	headerOwnReset       = "X-Ratelimit-Reset"
)

// Exposed lists the headers that a page's script must be allowed to read.
const Exposed = "RateLimit, RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset, RateLimit-Policy, " +
	"Tascha-RateLimit-Scope, Tascha-RateLimit-Subject, Tascha-Api-Units-Limit, Tascha-Api-Units-Used, " +
	"Tascha-Api-Units-Remaining, Tascha-Api-Units-Cost, Tascha-Api-Units-Reset, X-RateLimit-Limit, " +
	"X-RateLimit-Remaining, X-RateLimit-Reset, Retry-After, X-Request-Id, Idempotent-Replayed, WWW-Authenticate"

// Owns reports whether only the gateway may give a header. The backend's is dropped even where ours is left out.
func (d Dialect) Owns(name string) bool {
	return strings.HasPrefix(name, headerIETF) || strings.HasPrefix(name, "Tascha-Ratelimit-") ||
		strings.HasPrefix(name, "Tascha-Api-Units-") || d == Chatwork && strings.HasPrefix(name, "X-Ratelimit-")
}

// State is one limit with its reading. Without a Rule there is none.
type State struct {
	Rule *meter.Rule
	meter.Reading
}

// Unknown stands for a figure that does not exist.
const Unknown = -1

// Quota is the figures of one response.
type Quota struct {
	// Limit is the one that the RateLimit headers describe. Own is the same among the caller's own limits.
	Limit, Own     State
	Now            time.Time
	Scope, Subject string
	// Allowance and Used may be Unknown.
	Allowance, Used, Cost int64
	// Reset is the month's end, or empty.
	Reset string
}

// quotaFields is the most headers that a Quota has.
const quotaFields = 14

// fieldWriter renders all values into one string, and so needs two allocations for any number of headers.
type fieldWriter struct {
	n     int
	names [quotaFields]string
	ends  [quotaFields]int
}

func (w *fieldWriter) end(name string, text []byte) []byte {
	w.names[w.n], w.ends[w.n] = name, len(text)
	w.n++
	return text
}

func (w *fieldWriter) number(name string, text []byte, n int64) []byte {
	return w.end(name, strconv.AppendInt(text, n, 10))
}

func (w *fieldWriter) string(name string, text []byte, s string) []byte {
	if s == "" {
		return text
	}
	return w.end(name, append(text, s...))
}

// SetQuota sets the headers of a quota. With ietf the limit is given in the two fields of the IETF draft.
func (d Dialect) SetQuota(h http.Header, q *Quota, ietf bool) {
	var w fieldWriter
	text := make([]byte, 0, 256)
	switch limit := q.Limit; {
	case limit.Rule == nil:
	case ietf:
		text = w.end(headerPolicy, appendPolicy(append(appendPolicyName(text, limit.Rule), ";q="...), limit.Rule))
		text = strconv.AppendInt(append(appendPolicyName(text, limit.Rule), ";r="...), limit.Remaining, 10)
		text = w.number(headerIETF, append(text, ";t="...), Seconds(limit.Reset))
	default:
		text = w.number(headerLimit, text, limit.Rule.Count)
		text = w.number(headerRemaining, text, limit.Remaining)
		text = w.number(headerReset, text, Seconds(limit.Reset))
		text = w.end(headerPolicy, appendPolicy(text, limit.Rule))
	}
	if own := q.Own; d == Chatwork && own.Rule != nil {
		text = w.number(headerOwnLimit, text, own.Rule.Count)
		text = w.number(headerOwnRemaining, text, own.Remaining)
		text = w.number(headerOwnReset, text, q.Now.Add(own.Reset+time.Second-1).Unix())
	}
	text = w.string(headerScope, text, q.Scope)
	text = w.string(headerSubject, text, q.Subject)
	if q.Allowance != Unknown {
		text = w.number(headerUnitsLimit, text, q.Allowance)
	}
	if q.Used != Unknown {
		text = w.number(headerUnitsUsed, text, q.Used)
	}
	if q.Allowance != Unknown && q.Used != Unknown {
		text = w.number(headerUnitsRemaining, text, max(0, q.Allowance-q.Used))
	}
	text = w.number(HeaderUnitsCost, text, q.Cost)
	text = w.string(headerUnitsReset, text, q.Reset)

	all, values, start := string(text), make([]string, w.n), 0
	for i := range values {
		values[i], start = all[start:w.ends[i]], w.ends[i]
		h[w.names[i]] = values[i : i+1 : i+1]
	}
}

func appendPolicy(text []byte, rule *meter.Rule) []byte {
	text = strconv.AppendInt(text, rule.Count, 10)
	if rule.Algorithm == meter.Concurrency {
		return append(text, `;qu="concurrent-requests"`...)
	}
	return strconv.AppendInt(append(text, ";w="...), int64(rule.Window/time.Second), 10)
}

func appendPolicyName(text []byte, rule *meter.Rule) []byte {
	return append(append(append(text, '"'), rule.Scope.String()...), '"')
}
