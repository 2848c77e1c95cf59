package catalog

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	jsonType      = "application/json; charset=utf-8"
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data; boundary=B"
)

// check returns the refusal's message, or "" for a valid request. Headers are names and values in turn.
func check(t testing.TB, c *Catalog, line, contentType, body string, headers ...string) string {
	t.Helper()
	m := match(t, c, line)
	require.Equal(t, Found, m.Result, line)
	_, target, _ := strings.Cut(line, " ")
	// The method is the one on the wire, which need not be the operation's.
	r := httptest.NewRequest(http.MethodPost, target, nil)
	r.Header.Set("Content-Type", contentType)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Add(headers[i], headers[i+1])
	}
	before := r.Clone(r.Context())
	invalid := c.Validate(&m, r, []byte(body))
	require.Equal(t, before, r)
	if invalid == nil {
		return ""
	}
	require.Less(t, len(invalid.Message), 400)
	require.Contains(t, invalid.Message, invalid.Field)
	return invalid.Message
}

type request struct{ line, contentType, body, want string }

func checkAll(t *testing.T, c *Catalog, requests []request) {
	t.Helper()
	for _, r := range requests {
		assert.Equal(t, r.want, check(t, c, r.line, r.contentType, r.body), "%s %.80s", r.line, r.body)
	}
}

func multipartBody(fields ...string) (body string) {
	for i := 0; i < len(fields); i += 2 {
		body += "--B\r\nContent-Disposition: form-data; name=\"" + fields[i] + "\"\r\n\r\n" + fields[i+1] + "\r\n"
	}
	return body + "--B--\r\n"
}

// taschaRequests hold for our description and for the published one.
var taschaRequests = []request{
	{"GET /v1/rooms?limit=200&cursor=&other=1", "", "", ""},
	{"GET /v1/rooms?limit=008", "", "", ""},
	{"GET /v1/rooms?limit=201", "", "", `query parameter "limit" must be at most 200`},
	{"GET /v1/rooms?limit=0", "", "", `query parameter "limit" must be at least 1`},
	{"GET /v1/rooms?limit=0x10", "", "", `query parameter "limit" must be of type integer`},
	{"GET /v1/rooms?limit=", "", "", `query parameter "limit" must be of type integer`},
	{"GET /v1/rooms?limit=1&limit=999", "", "", `query parameter "limit" must be given only once`},
	{"GET /v1/rooms?limit=999%", "", "", "the request query has broken percent-encoding: write a % as %25"},
	{"POST /v1/rooms/r/messages", jsonType, `{"body": "` + strings.Repeat("😀", 10_000) + `"}`, ""},
	{"POST /v1/rooms/r/messages", jsonType, `{"body": "` + strings.Repeat("あ", 10_001) + `"}`, `body field "body" must have at most 10000 characters`},
	{"POST /v1/rooms/r/messages", jsonType, `{"body": ""}`, `body field "body" must not be empty`},
	{"POST /v1/rooms/r/messages", jsonType, `{"body": null}`, `body field "body" must not be null`},
	{"POST /v1/rooms/r/messages", jsonType, `{}`, `body field "body" is required`},
	{"POST /v1/rooms/r/messages", jsonType, ``, `body field "body" is required`},
	{"POST /v1/rooms/r/messages", jsonType, `[]`, "the request body must be of type object"},
	{"POST /v1/rooms/r/messages", jsonType, `{"body": "a"}x`, "the request body is not valid JSON, at byte 14"},
	{"POST /v1/rooms/r/messages", jsonType, "{\"body\": \"\x82\xa0\"}", "the request body must be UTF-8"},
	{"POST /v1/rooms/r/messages", jsonType, strings.Repeat("[", 100_000), "the request body is nested more than 64 levels deep"},
	{"POST /v1/rooms/r/messages", formType, `{"body": "a"}`, `header "Content-Type" must be application/json`},
	{"POST /v1/rooms/r/records", jsonType, `{"title": "t", "content": "` + strings.Repeat(`\u3042`, 200_000) + `"}`, ""},
	{"PATCH /v1/rooms/r/tasks/t", jsonType, `{"dueDate": null, "version": 2}`, ""},
	{"PATCH /v1/rooms/r/tasks/t", jsonType, `{"dueDate": "2026-07-01T00:00:00.5+09:00"}`, ""},
	{"PATCH /v1/rooms/r/tasks/t", jsonType, `{"dueDate": "tomorrow"}`, `body field "dueDate" must have the format date-time`},
	{"PATCH /v1/rooms/r/tasks/t", jsonType, `{"status": "DONE"}`, `body field "status" must be one of NOT_STARTED, IN_PROGRESS, COMPLETED`},
	{"POST /v1/rooms/r/webhooks/w/deliveries/d/redeliver", "", "", ""},
}

func TestValidateTascha(t *testing.T) {
	c := shipped(t, "tascha")
	checkAll(t, c, taschaRequests)
	checkAll(t, c, []request{
		{"PATCH /v1/rooms/r/tasks/t", jsonType, `{"version": 1}`, "the request body needs at least one of the fields title, description, status, dueDate"},
		{"PATCH /v1/rooms/r/records/r", jsonType, `{}`, "the request body needs at least one of the fields title, content"},
	})
	const post, body = "POST /v1/rooms/r/messages", `{"body": "a"}`
	assert.Empty(t, check(t, c, post, jsonType, body, "Idempotency-Key", strings.Repeat("k", 300)))
	assert.Contains(t, check(t, c, post, jsonType, body, "Content-Encoding", "gzip"), "uncompressed")

	unchecked := mustLoad(t, Options{File: "../../config/tascha.openapi.yaml"})
	assert.Empty(t, check(t, unchecked, post, jsonType, "{"))
}

func TestValidateEphemeral(t *testing.T) {
	checkAll(t, shipped(t, "ephemeral"), []request{
		{"GET /v1/messages?chat_id=c&limit=50&before=2024-01-20T10:00:00Z", "", "", ""},
		{"GET /v1/messages?chat_id=c&limit=51", "", "", `query parameter "limit" must be at most 50`},
		{"GET /v1/messages", "", "", `query parameter "chat_id" is required`},
		{"PUT /v1/messages/m/read", jsonType, `{"displayed_duration_ms": 3500, "viewport_exposure": 0.8}`, ""},
		{"PUT /v1/messages/m/read", jsonType, `{"displayed_duration_ms": 1, "viewport_exposure": 1.1}`, `body field "viewport_exposure" must be at most 1`},
	})
}

func TestValidateChatwork(t *testing.T) {
	const post = "POST /v2/rooms/007/messages"
	checkAll(t, shipped(t, "chatwork"), []request{
		{post, formType, "self_unread=1&body=" + url.QueryEscape(strings.Repeat("あ", 65_535)), ""},
		{post, formType, "body=123;4", ""},
		{post, formType, "body=" + strings.Repeat("a", 65_536), `body field "body" must have at most 65535 characters`},
		{post, formType, "body=", `body field "body" must not be empty`},
		{post, "", "", `body field "body" is required`},
		{post, formType, "body=a&body=b", `body field "body" must be given only once`},
		{post, formType, "body=a&self_unread=2", `body field "self_unread" must be one of 0, 1`},
		{post, formType, strings.Repeat("a&", 2000), "the request body has more than 1000 fields"},
		{post, multipartType, multipartBody("body", "a", "self_unread", "0", "other", "x"), ""},
		{post, multipartType, multipartBody("self_unread", "0"), `body field "body" is required`},
		{post, multipartType, "body=a", "the request body is not valid multipart/form-data"},
		{"PUT /v2/rooms/7/messages/5?method=PUT", formType, "body=a", ""},
		{"PUT /v2/rooms/7/messages/read", formType, "a=b", `body field "message_id" is required`},
		{"GET /v2/rooms/7x/messages", "", "", `path parameter "room_id" must be of type integer`},
		{"GET /v2/rooms/7/messages?force=2", "", "", `query parameter "force" must be one of 0, 1`},
	})
}

func TestSchemaDialects(t *testing.T) {
	for _, c := range []struct{ schema, valid, invalid, want string }{
		{"{type: string, nullable: true}", "null", "1", `"v" must be of type string or null`},
		{"{type: string, enum: [a], nullable: true}", "null", `"b"`, `"v" must be one of a`},
		{"{$ref: '#/x-s/name', nullable: true}", "null", `""`, `"v" must not be empty`},
		{"{$ref: '#/x-s/name', maxLength: 2}", `"ab"`, `""`, `"v" must not be empty`},
		{"{$ref: '#/x-s/name', maxLength: 2}", `"ab"`, `"abc"`, `"v" must have at most 2`},
		{"{oneOf: [{type: string}, {type: 'null'}]}", "null", "1", `"v" must have exactly one`},
		{"{anyOf: [{type: string}, {type: 'null'}]}", "null", "1", `"v" must be of type string`},
		{"{allOf: [{type: [string, 'null']}, {maxLength: 1}]}", "null", `"ab"`, `"v" must have at most 1`},
		{"{minimum: 1, exclusiveMinimum: true}", "2", "1", `"v" must be above 1`},
		{"{maximum: '5'}", "5", "6", `"v" must be at most 5`},
		{"{contains: {type: integer}, items: {type: integer, nullable: true}}", "[null, 1]", "[null]", `"v" breaks the description's rule contains`},
		{"{exclusiveMaximum: 5}", "null", "5", `"v" must be below 5`},
		{"{const: 2024-01-01}", `"2024-01-01"`, `"x"`, `"v" must be one of 2024-01-01`},
		{"{type: array, items: {type: integer}}", "[1]", `[1, "a"]`, `"v.1" must be of type integer`},
		{"{allOf: [{properties: {a: {type: integer}}}]}", `{"a": 1}`, `{"a": "x"}`, `"v.a" must be of type integer`},
		{"{properties: {a: true}, additionalProperties: false}", `{"a": null}`, `{"b": 1}`, `"v.b" is not allowed`},
		{"{properties: {a: false}}", `{}`, `{"a": 1}`, `"v.a" `},
		{"{required: [id, a], properties: {id: {readOnly: true}}}", `{"a": 1}`, `{}`, `"v.a" is required`},
		{`{type: string, pattern: '^(\u0061+)+$'}`, `"aa"`, `"` + strings.Repeat("a", 5000) + `!"`, `"v" must match`},
		{"{type: string, pattern: '^(?!a)'}", `"a"`, "1", `"v" must be of type string`},
		{"{if: {required: [a]}, then: {required: [b]}}", `{"c": 1}`, `{"a": 1}`, `"v.b" is required`},
		{"{prefixItems: [{$ref: '#/x-s/name'}], items: {type: integer}}", `["a", 1]`, `["", "b"]`, `"v.0" must not be empty`},
		{"{patternProperties: {^x: {type: integer}}, additionalProperties: false}", `{"x1": 1}`, `{"x1": ""}`, `"v.x1" must be of type integer`},
		{"{$ref: '#/x-s/pet'}", `{"purrs": true}`, `{}`, `"v" `},
		{"{$ref: '#/x-s/tree'}", "[[[]]]", strings.Repeat("[", 60) + "1" + strings.Repeat("]", 60), "too complex to check"},
	} {
		api := loadText(t, head+`
x-s:
  name: {type: string, minLength: 1}
  pet: {discriminator: {propertyName: kind}, oneOf: [{$ref: '#/x-s/cat'}]}
  cat: {allOf: [{$ref: '#/x-s/pet'}, {required: [purrs]}]}
  tree: {anyOf: [{type: array, items: {$ref: '#/x-s/tree'}}, {type: array, items: {$ref: '#/x-s/tree'}}]}
paths: {/a: {post: {requestBody: {content: {application/json: {schema: {properties: {v: `+c.schema+`}}}}}}}}`)
		assert.Empty(t, check(t, api, "POST /a", jsonType, `{"v": `+c.valid+"}"), c.schema)
		assert.Contains(t, check(t, api, "POST /a", jsonType, `{"v": `+c.invalid+"}"), c.want, c.schema)
	}
}

func TestParameterStyles(t *testing.T) {
	c := loadText(t, head+`paths:
  /a:
    parameters: [{name: id, in: query, required: true}]
    get:
      parameters:
        - {name: id, in: query, schema: &ids {type: array, items: {type: integer}}}
        - {name: csv, in: query, explode: false, schema: *ids}
        - {name: either, in: query, schema: {oneOf: [{type: integer}, {type: string, enum: [me]}]}}
        - {name: f, in: query, style: deepObject, explode: true, schema: &n {type: object, properties: {n: {type: integer, maximum: 5}}}}
        - {name: j, in: query, content: {application/json: {schema: *n}}}
        - {name: X-Ids, in: header, schema: *ids}
        - {name: on, in: cookie, schema: {type: boolean}}`)
	checkAll(t, c, []request{
		{`GET /a?id=1&id=2&csv=1,2&either=me&f[n]=5&j={"n":5}`, "", "", ""},
		{"GET /a?either=3", "", "", ""},
		{"GET /a?csv=1,x", "", "", `query parameter "csv.1" must be of type integer`},
		{"GET /a?f[n]=6", "", "", `query parameter "f.n" must be at most 5`},
		{`GET /a?j={"n":6}`, "", "", `query parameter "j.n" must be at most 5`},
	})
	assert.Empty(t, check(t, c, "GET /a", "", "", "X-Ids", "1, 2", "Cookie", "on=true"))
	assert.Equal(t, `header "X-Ids.0" must be of type integer`, check(t, c, "GET /a", "", "", "X-Ids", "x"))
	assert.Equal(t, `cookie "on" must be of type boolean`, check(t, c, "GET /a", "", "", "Cookie", "on=maybe"))
}

func TestValidateSwagger(t *testing.T) {
	checkAll(t, loadText(t, `swagger: 2.0
basePath: /api
definitions: {pet: {type: object, required: [name]}}
paths:
  /pets:
    get: {parameters: [{name: ids, in: query, type: array, collectionFormat: pipes, items: {type: integer}}]}
    put: {parameters: [{name: pet, in: body, required: true, schema: {$ref: '#/definitions/pet'}}]}
    post: {parameters: [{name: age, in: formData, required: true, type: integer, minimum: 0}, {name: photo, in: formData, type: file}]}`),
		[]request{
			{"GET /api/pets?ids=1|2", "", "", ""},
			{"GET /api/pets?ids=1|b", "", "", `query parameter "ids.1" must be of type integer`},
			{"PUT /api/pets", jsonType, "{}", `body field "name" is required`},
			{"POST /api/pets", multipartType, multipartBody("age", "3", "photo", "\xff\xd8"), ""},
			{"POST /api/pets", formType, "age=-1", `body field "age" must be at least 0`},
		})
}

func BenchmarkValidate(b *testing.B) {
	c := shipped(b, "tascha")
	r := httptest.NewRequest(http.MethodPost, "/v1/rooms/r/messages", nil)
	r.Header.Set("Content-Type", jsonType)
	m, body := c.Match(r.Method, r.URL), []byte(`{"body": "Hello, are we still meeting at three?"}`)
	b.ReportAllocs()
	for b.Loop() {
		if invalid := c.Validate(&m, r, body); invalid != nil {
			b.Fatal(invalid.Message)
		}
	}
}
