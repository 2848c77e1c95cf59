package gate

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"

	"github.com/quotagate/quotagate/internal/dialect"
	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/telemetry"
)

// A stored answer is a line with the format version and the status, then the headers and the body as HTTP/1.1
// writes them. The status 0 stands for a success that was too large to store.
const answerLine = "%d %d\r\n"

// unstoredHeaders describe one response rather than the answer.
var unstoredHeaders = map[string]bool{
	"Alt-Svc": true, "Connection": true, "Content-Length": true, "Date": true, "Server": true, "Trailer": true,
	"Transfer-Encoding": true, dialect.HeaderRequestID: true, dialect.HeaderReplayed: true,
}

// answer records the response to a write with an Idempotency-Key.
type answer struct {
	held
	recording bool
	// status is 0 until the backend has answered with one that is stored.
	status int
	// room is how many more bytes fit. It is negative once the answer is too large.
	room int64
	// missing is how many bytes Content-Length still promises.
	missing int64
	// whole says that the route ended without an error or a panic.
	whole bool
}

func (x *Exchange) startRecording() {
	x.answer.recording, x.answer.total = true, &heldAnswerBytes
	// Every repeat can read an answer that is not compressed.
	x.r.Header.Set("Accept-Encoding", "identity")
}

func (a *answer) begin(status int, h http.Header, limit int64) {
	if !a.recording || status < http.StatusOK || status >= statusHungUp ||
		status == http.StatusRequestTimeout || status == http.StatusTooManyRequests {
		return
	}
	var head bytes.Buffer
	fmt.Fprintf(&head, answerLine, meter.FormatVersion, status)
	_ = h.WriteSubset(&head, unstoredHeaders) // a buffer never fails
	head.WriteString("\r\n")
	a.status, a.room = status, limit
	a.add(head.Bytes())
	a.missing, _ = strconv.ParseInt(h.Get("Content-Length"), 10, 64)
}

func (a *answer) add(p []byte) {
	a.missing -= int64(len(p))
	if a.room -= int64(len(p)); a.status == 0 || a.room < 0 || !a.grow(len(p)) {
		a.room = -1
		a.free()
		return
	}
	a.bytes = append(a.bytes, p...)
}

// stored returns what is kept under the key, or nil if the key is free again.
func (a *answer) stored() []byte {
	switch {
	case a.status == 0 || !a.whole || a.missing > 0 && a.status != http.StatusNoContent:
		return nil
	case a.room >= 0:
		return a.bytes
	case a.status < http.StatusBadRequest:
		return fmt.Appendf(nil, answerLine+"\r\n", meter.FormatVersion, 0)
	}
	return nil
}

// replay sends the stored answer again, with this request's own figures.
func (x *Exchange) replay() error {
	stored := bufio.NewReader(bytes.NewReader(x.verdict.Answer))
	var version, status int
	_, err := fmt.Fscanf(stored, answerLine, &version, &status)
	header, headerErr := textproto.NewReader(stored).ReadMIMEHeader()
	if err != nil || headerErr != nil || version != meter.FormatVersion || status == 0 {
		return x.refuse(conflict("The request with this Idempotency-Key has run, but its answer was too large to store. It is not run again."))
	}
	h := x.w.Header()
	maps.Copy(h, http.Header(header))
	h.Set(dialect.HeaderReplayed, "true")
	var body io.Reader = stored
	if strings.EqualFold(h.Get("Content-Encoding"), "gzip") && !acceptsGzip(x.r.Header) {
		if plain, err := gzip.NewReader(stored); err == nil {
			body = plain
			h.Del("Content-Encoding")
		}
	}
	x.outcome = telemetry.Replayed
	x.commit(status, false)
	x.w.WriteHeader(status)
	_, _ = io.Copy(x.w, body) // a client that has gone needs no answer
	return nil
}

func acceptsGzip(h http.Header) bool {
	for coding := range strings.SplitSeq(strings.Join(h["Accept-Encoding"], ","), ",") {
		name, weight, weighted := strings.Cut(strings.ToLower(strings.ReplaceAll(coding, " ", "")), ";q=")
		if name == "gzip" {
			q, _ := strconv.ParseFloat(weight, 64)
			return !weighted || q > 0
		}
	}
	return false
}
