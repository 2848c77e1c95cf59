package dialect_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/auth"
	"github.com/quotagate/quotagate/internal/dialect"
)

func TestMethod(t *testing.T) {
	for _, c := range []struct {
		dialect             dialect.Dialect
		method, query, want string
	}{
		{dialect.Chatwork, "POST", "a=1&method=DELETE", "DELETE"},
		{dialect.Chatwork, "POST", "%6dethod=PUT", "PUT"},
		{dialect.Chatwork, "POST", "method=POST", "POST"},
		{dialect.Chatwork, "POST", "method=delete", ""},
		{dialect.Chatwork, "POST", "METHOD=DELETE", ""},
		{dialect.Chatwork, "POST", "method=GET", ""},
		{dialect.Chatwork, "POST", "method=PUT&method=DELETE", ""},
		{dialect.Chatwork, "POST", "method=PUT&method=POST", ""},
		{dialect.Chatwork, "POST", "a=1;method=DELETE", ""},
		{dialect.Chatwork, "GET", "method=DELETE", ""},
		{dialect.Tascha, "POST", "method=DELETE", "POST"},
		{dialect.Tascha, "POST", "_method=DELETE", ""},
	} {
		method, err := c.dialect.Method(&http.Request{Method: c.method, URL: &url.URL{RawQuery: c.query}})
		if c.want == "" {
			assert.ErrorIs(t, err, dialect.ErrOverride, c.query)
		} else if assert.NoError(t, err, c.query) {
			assert.Equal(t, c.want, method, c.query)
		}
	}
}

func FuzzCredential(f *testing.F) {
	f.Add("Bearer abc", "abc")
	f.Add("bearer  abc ", "")
	f.Add("Bearerabc", "x")
	f.Add("Basic YTpi", " \t")
	f.Add("Bearer a", "b")
	f.Fuzz(func(t *testing.T, authorization, key string) {
		h := http.Header{"Authorization": {authorization}, "X-Api-Key": {key}}
		found, err := dialect.Tascha.Credential(h)
		if err != nil {
			require.Zero(t, found)
			return
		}
		require.NotEmpty(t, found.Secret)
		if key = strings.Trim(key, " \t"); key != "" {
			require.Equal(t, key, found.Secret, "no header hides another")
		}
		again, err := dialect.Ephemeral.Credential(http.Header{"Authorization": {"Bearer " + found.Secret}})
		require.NoError(t, err)
		require.Equal(t, found.Secret, again.Secret)
	})
}

func FuzzHeaderText(f *testing.F) {
	f.Add("山田 100%")
	f.Add("a\r\nb: \xff")
	f.Fuzz(func(t *testing.T, id string) {
		text := auth.HeaderText(id)
		require.Regexp(t, `^[!-~]*$`, text)
		back, err := url.PathUnescape(text)
		require.NoError(t, err)
		require.Equal(t, id, back)
	})
}
