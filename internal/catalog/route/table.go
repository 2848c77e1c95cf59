package route

import (
	"maps"
	"net/http"
	"slices"
	"strings"
)

// Result is what a request turned out to be.
type Result uint8

// The results. The zero value lets nothing through.
const (
	// Ambiguous means that a backend could take the request for another operation than we would. Always refuse it.
	Ambiguous Result = iota
	// Found means that every backend that serves the request takes it for the same operation.
	Found
	// Unlisted means that no reading of the request is a listed operation.
	Unlisted
	// WrongMethod is Unlisted, for a path that is listed with other methods.
	WrongMethod
)

func (r Result) String() string {
	return [...]string{"ambiguous", "found", "unlisted", "wrong method"}[r]
}

// Table matches requests to routes. The zero value is empty. Once filled it is safe for concurrent use.
type Table struct {
	// exact is the path as written; lenient is how a backend that ignores case and a final slash sees it.
	exact, lenient node
	templates      []*Template
}

// Add adds a route. Routes are numbered from 0 in the order added; of two alike, the first is found.
func (t *Table) Add(method string, template *Template) {
	id, segments := len(t.templates), template.segments
	t.templates = append(t.templates, template)
	t.exact.add(segments, false, method, id)
	if last := len(segments) - 1; segments[last].shape == "" {
		segments = segments[:last]
	}
	t.lenient.add(segments, true, method, id)
}

// Match looks up an escaped path. The id is -1 unless the result is Found; allow is set for WrongMethod.
//
// The path is forwarded as sent, and backends clean paths in different ways. So the exact match stands only if no
// other reading of the path leads to another route.
func (t *Table) Match(method, path string) (result Result, id int, allow string) {
	if !strings.HasPrefix(path, "/") {
		return Ambiguous, -1, ""
	}
	id = -1
	if ids := (&search{method: method}).find(&t.exact, path); ids != nil {
		id = ids[0]
	}
	if !t.unanimous(strings.ToUpper(method), path, id) {
		return Ambiguous, -1, ""
	}
	if id >= 0 {
		return Found, id, ""
	}
	others := map[string]bool{}
	(&search{method: method, others: others}).find(&t.exact, path)
	if len(others) == 0 {
		return Unlisted, -1, ""
	}
	if others[http.MethodGet] {
		others[http.MethodHead] = true
	}
	return WrongMethod, -1, strings.Join(slices.Sorted(maps.Keys(others)), ", ")
}

func (t *Table) unanimous(method, path string, id int) bool {
	if ordinary(path) {
		return t.agrees(method, path, id)
	}
	all := readings(path)
	for _, reading := range all {
		// A slash hidden in a parameter could lead below the route, to something that is not listed.
		deeper := id >= 0 && strings.Count(reading, "/") > strings.Count(path, "/")
		if deeper || !t.agrees(method, reading, id) {
			return false
		}
	}
	return all != nil
}

// agrees reports whether a lenient backend takes the reading for route id or for none.
func (t *Table) agrees(method, reading string, id int) bool {
	reading = strings.TrimSuffix(reading, "/")
	if !t.leadsOnlyTo(method, reading, id) {
		return false
	}
	// Some frameworks take /rooms.json for /rooms, unless a template spells the suffix out.
	dot := strings.LastIndexByte(reading, '.')
	if dot <= strings.LastIndexByte(reading, '/')+1 || id >= 0 && !t.templates[id].endsInParam() {
		return true
	}
	return t.leadsOnlyTo(method, reading[:dot], id)
}

func (t *Table) leadsOnlyTo(method, reading string, id int) bool {
	ids := (&search{method: method, anyCase: true}).find(&t.lenient, reading)
	return ids == nil || slices.Contains(ids, id)
}

func (t *Template) endsInParam() bool { return t.segments[len(t.segments)-1].shape == hole }
