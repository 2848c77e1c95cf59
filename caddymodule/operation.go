package caddymodule

import (
	"cmp"
	"errors"
	"strings"

	"github.com/quotagate/quotagate/internal/catalog"
)

// Operation changes the described operation with its method and path, or adds one. What it leaves out stays as described.
type Operation struct {
	// The HTTP method.
	Method string `json:"method"`

	// The path template, such as /rooms/{room_id}/messages.
	Path string `json:"path"`

	// The cost in units.
	Cost *int64 `json:"cost,omitempty"`

	// The scopes, of which a caller needs any one. Scopes that are needed together stand in one string, with spaces.
	// An empty list lets any caller in.
	Scopes []string `json:"scopes,omitzero"`

	// Whether the caller must have a user.
	UserOnly *bool `json:"user_only,omitempty"`

	// Limits with counters of this operation's own. They replace the described ones.
	Limits []string `json:"limits,omitempty"`

	// The Caddyfile's file and line, for error messages.
	DeclaredAt string `json:"declared_at,omitempty"`
}

func (h *Handler) loadCatalog() (*catalog.Catalog, error) {
	if h.OpenAPI == "" && len(h.Operations) == 0 {
		return nil, at(h.DeclaredAt, errors.New("the API has no operations: give it an openapi file or operation blocks"))
	}
	options := catalog.Options{File: h.OpenAPI, BasePath: h.BasePath, Validate: h.Validate}
	if err := expand(&options.File); err != nil {
		return nil, at(h.DeclaredAt, err)
	}
	var places []string
	for _, op := range h.Operations {
		op = cmp.Or(op, &Operation{})
		limits, err := parseLimits(op.Limits)
		if err != nil {
			return nil, at(op.DeclaredAt, err)
		}
		override := catalog.Override{Method: op.Method, Path: op.Path, Cost: op.Cost, UserOnly: op.UserOnly, Limits: limits}
		if op.Scopes != nil {
			override.Scopes = [][]string{}
		}
		for _, set := range op.Scopes {
			override.Scopes = append(override.Scopes, strings.Fields(set))
		}
		options.Overrides, places = append(options.Overrides, override), append(places, op.DeclaredAt)
	}
	loaded, err := catalog.Load(options)
	if bad, ok := errors.AsType[*catalog.OverrideError](err); ok {
		return nil, at(places[bad.Index], err)
	}
	return loaded, at(cmp.Or(h.OpenAPIAt, h.DeclaredAt), err)
}
