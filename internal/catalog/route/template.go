// Package route finds the path template that a request means, and notices when backends could disagree about it.
package route

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const maxTemplateBytes = 2048

var placeholder = regexp.MustCompile(`\{([^{}/]+)\}`)

// Template is a parsed path template, such as /rooms/{id}/messages.
type Template struct {
	segments []segment
	// Params names the parameters from left to right.
	Params []string
}

type segment struct {
	// shape is the decoded text, with hole for each parameter.
	shape  string
	params int
	// pattern is set where text and parameters share the segment.
	pattern *regexp.Regexp
}

// hole can't be confused with text, because templates have no control characters.
const hole = "\x00"

// Parse reads a template. It ignores a query or fragment, which some descriptions add to keep their keys distinct.
func Parse(text string) (*Template, error) {
	path := cutQuery(text)
	switch {
	case !strings.HasPrefix(path, "/"):
		return nil, errors.New("a path must begin with /")
	case len(path) > maxTemplateBytes:
		return nil, fmt.Errorf("a path is at most %d bytes", maxTemplateBytes)
	case dangerous(decode(path)):
		return nil, errors.New("a path can't have dot segments or control characters: write it plainly")
	}
	t := &Template{}
	for part := range strings.SplitSeq(path[1:], "/") {
		names := placeholder.FindAllStringSubmatch(part, -1)
		for _, name := range names {
			if slices.Contains(t.Params, name[1]) {
				return nil, fmt.Errorf("the parameter %.40q appears twice: rename one", name[1])
			}
			t.Params = append(t.Params, name[1])
		}
		shape := placeholder.ReplaceAllLiteralString(part, hole)
		if strings.ContainsAny(shape, "{}") {
			return nil, errors.New("braces must pair up round a name, such as {room_id}")
		}
		s := segment{shape: decode(shape), params: len(names)}
		if strings.ContainsAny(s.shape, `/\`) {
			return nil, errors.New("a path can't have a backslash or an encoded slash: write it plainly")
		}
		if s.params > 0 && s.shape != hole {
			s.pattern = compile(s.shape, false)
		}
		t.segments = append(t.segments, s)
	}
	return t, nil
}

func compile(shape string, anyCase bool) *regexp.Regexp {
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(shape), hole, "(.+)") + "$"
	if anyCase {
		pattern = "(?i)" + pattern
	}
	return regexp.MustCompile(pattern)
}

// Shape is equal for templates that differ only in what their parameters are called.
func (t *Template) Shape() string {
	var shape strings.Builder
	for _, s := range t.segments {
		shape.WriteString("/" + s.shape)
	}
	return shape.String()
}

// Value returns a parameter's decoded value in an escaped path that matches the template, or "".
func (t *Template) Value(path, name string) string {
	position := slices.Index(t.Params, name)
	if position < 0 {
		return ""
	}
	for _, s := range t.segments {
		var part string
		part, path = nextSegment(path)
		if position >= s.params {
			position -= s.params
			continue
		}
		if s.pattern == nil {
			return decode(part)
		}
		if values := s.pattern.FindStringSubmatch(decode(part)); values != nil {
			return values[1+position]
		}
		break
	}
	return ""
}

// nextSegment splits "/a/b" into "a" and "/b".
func nextSegment(path string) (first, rest string) {
	path = strings.TrimPrefix(path, "/")
	if i := strings.IndexByte(path, '/'); i >= 0 {
		return path[:i], path[i:]
	}
	return path, ""
}
