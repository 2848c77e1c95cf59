package route

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// node is a trie of segments. A look-up costs one map access per segment, plus backtracking.
type node struct {
	literals map[string]*node
	mixed    []branch
	param    *node
	// ids lists, by method, the routes that end here.
	ids map[string][]int
}

type branch struct {
	shape   string
	pattern *regexp.Regexp
	next    *node
}

func (n *node) add(segments []segment, anyCase bool, method string, id int) {
	for _, s := range segments {
		n = n.child(s, anyCase)
	}
	if n.ids == nil {
		n.ids = map[string][]int{}
	}
	n.ids[method] = append(n.ids[method], id)
}

func (n *node) child(s segment, anyCase bool) *node {
	if anyCase {
		s.shape = fold(s.shape)
	}
	switch {
	case s.params == 0:
		if n.literals == nil {
			n.literals = map[string]*node{}
		}
		n.literals[s.shape] = cmp.Or(n.literals[s.shape], &node{})
		return n.literals[s.shape]
	case s.pattern == nil:
		n.param = cmp.Or(n.param, &node{})
		return n.param
	}
	// The pattern with the most text is tried first, whatever the order in the file.
	i, found := slices.BinarySearchFunc(n.mixed, s.shape, func(b branch, shape string) int {
		return cmp.Or(len(shape)-len(b.shape), strings.Compare(shape, b.shape))
	})
	if !found {
		n.mixed = slices.Insert(n.mixed, i, branch{s.shape, compile(s.shape, anyCase), &node{}})
	}
	return n.mixed[i].next
}

// search is one look-up.
type search struct {
	method string
	// anyCase is for the trie of folded, already decoded segments.
	anyCase bool
	// others, if set, collects the methods of the templates that fit the path.
	others map[string]bool
}

// find prefers a literal to a mixed segment and that to a parameter, and backtracks when the rest or the method fails.
func (s *search) find(n *node, path string) []int {
	if n == nil {
		return nil
	}
	if path == "" {
		return s.arrive(n)
	}
	part, rest := nextSegment(path)
	var literal *node
	if s.anyCase {
		literal = n.foldedLiteral(part)
	} else {
		part = decode(part)
		literal = n.literals[part]
	}
	// Only some backends let a parameter be empty.
	if ids := s.find(literal, rest); ids != nil || part == "" && !s.anyCase {
		return ids
	}
	for _, b := range n.mixed {
		if b.pattern.MatchString(part) {
			if ids := s.find(b.next, rest); ids != nil {
				return ids
			}
		}
	}
	return s.find(n.param, rest)
}

func (s *search) arrive(n *node) []int {
	ids := n.ids[s.method]
	if ids == nil && s.method == http.MethodHead {
		ids = n.ids[http.MethodGet]
	}
	if s.others != nil {
		for method := range n.ids {
			s.others[method] = true
		}
	}
	return ids
}

// foldedLiteral folds ASCII on the stack, so that an ID with capitals costs no allocation.
func (n *node) foldedLiteral(part string) *node {
	if n.literals == nil {
		return nil
	}
	var buffer [128]byte
	if len(part) > len(buffer) {
		return n.literals[fold(part)]
	}
	for i := range len(part) {
		c := part[i]
		if c >= utf8.RuneSelf {
			return n.literals[fold(part)]
		}
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		buffer[i] = c
	}
	return n.literals[string(buffer[:len(part)])]
}

// fold goes through upper case so that letters such as the dotless i fold too.
func fold(text string) string { return strings.ToLower(strings.ToUpper(text)) }
