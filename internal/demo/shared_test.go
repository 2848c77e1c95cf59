//go:build shared

package demo

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSharedTaschaAnswersFitThePublishedSchemas(t *testing.T) {
	published, err := openapi3.NewLoader().LoadFromFile("../../../shared/specs/tascha-public-api.yaml")
	require.NoError(t, err)
	routes, operations := http.NewServeMux(), map[string]*openapi3.Operation{}
	for path, item := range published.Paths.Map() {
		for method, operation := range item.Operations() {
			pattern := method + " /v1" + path
			routes.Handle(pattern, http.NotFoundHandler())
			operations[pattern] = operation
		}
	}

	c, answered := alice(t, "tascha"), map[string]bool{}
	for _, organization := range []string{"acme", ""} {
		for _, s := range Samples() {
			if s.API != "tascha" {
				continue
			}
			_, pattern := routes.Handler(httptest.NewRequest(s.Method, s.Path, nil))
			schema := operations[pattern].Responses.Status(s.Status).Value.Content.Get("application/json").Schema.Value
			got := c.as("alice", organization).do(s.Status, s.Method+" "+s.Path, s.Body)
			assert.NoError(t, schema.VisitJSON(got.value), pattern)
			assert.Error(t, schema.VisitJSON(object{}), "%s: the schema must be able to fail", pattern)
			answered[pattern] = true
		}
	}
	assert.Len(t, answered, len(operations))

	for _, r := range taschaRefusals {
		got := c.as(r.user, "acme").do(r.status, r.line, r.body)
		// The specification asks for this code, but leaves it out of its own enum.
		if !strings.Contains(got.raw, "webhook_inactive") {
			assert.NoError(t, published.Components.Schemas["PublicApiError"].Value.VisitJSON(got.value), r.line)
		}
	}
}
