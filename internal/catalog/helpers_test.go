package catalog

import (
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const head = "openapi: 3.1.0\ninfo: {title: t, version: '1'}\n"

// write saves names and contents, given in turn, to a new directory and returns the first file.
func write(t testing.TB, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		name := filepath.Join(dir, files[i])
		require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o700))
		require.NoError(t, os.WriteFile(name, []byte(files[i+1]), 0o600))
	}
	return filepath.Join(dir, files[0])
}

func mustLoad(t testing.TB, options Options) *Catalog {
	t.Helper()
	c, err := Load(options)
	require.NoError(t, err)
	return c
}

func loadText(t testing.TB, text string, overrides ...Override) *Catalog {
	t.Helper()
	return mustLoad(t, Options{File: write(t, "api.yaml", text), Overrides: overrides, Validate: true})
}

func shipped(t testing.TB, name string) *Catalog {
	t.Helper()
	return mustLoad(t, Options{File: "../../config/" + name + ".openapi.yaml", Validate: true})
}

// declare makes an API of lines such as "GET /rooms".
func declare(t testing.TB, lines ...string) *Catalog {
	t.Helper()
	var options Options
	for _, line := range lines {
		method, path, _ := strings.Cut(line, " ")
		options.Overrides = append(options.Overrides, Override{Method: method, Path: path})
	}
	return mustLoad(t, options)
}

// match looks up a request line, parsed as the HTTP server parses it.
func match(t testing.TB, c *Catalog, line string) Match {
	t.Helper()
	method, target, _ := strings.Cut(line, " ")
	u, err := url.ParseRequestURI(target)
	require.NoError(t, err)
	return c.Match(method, u)
}

func outcome(m Match) string {
	if m.Result == Found {
		return m.Operation.Method + " " + m.Operation.Path
	}
	return strings.TrimSpace(m.Result.String() + " " + m.Allow)
}

var braces = regexp.MustCompile(`\{[^}]+\}`)

func requireEachMatchesItself(t *testing.T, c *Catalog) {
	t.Helper()
	for _, op := range c.Operations() {
		for _, value := range []string{"42", "Ab-c.d"} {
			m := match(t, c, op.Method+" "+op.basePath+braces.ReplaceAllString(op.Path, value))
			require.Equal(t, op.Method+" "+op.Path, outcome(m))
			require.Same(t, op, c.Operations()[m.Operation.Index])
		}
	}
}
