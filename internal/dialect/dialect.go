// Package dialect is how an API carries credentials, and spells headers and errors.
package dialect

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/quotagate/quotagate/internal/auth"
)

// Dialect is one API's way of speaking.
type Dialect uint8

// The dialects.
const (
	Tascha Dialect = iota
	Ephemeral
	Chatwork
)

var names = []string{"tascha", "ephemeral", "chatwork"}

// Parse reads a dialect's name. The empty name is Tascha.
func Parse(name string) (Dialect, error) {
	i := slices.Index(names, name)
	if i < 0 && name != "" {
		return 0, fmt.Errorf("dialect %q: want one of %s", name, strings.Join(names, ", "))
	}
	return Dialect(max(i, 0)), nil
}

// The headers that carry keys, as net/http spells them.
const (
	HeaderAPIKey        = "X-Api-Key"       // a header's name
	HeaderChatworkToken = "X-Chatworktoken" // a header's name
	headerAuthorization = "Authorization"
)

// maxCredentialBytes leaves room for a JWT.
const maxCredentialBytes = 16 << 10

// Why a request has no credential to look up.
var (
	ErrNoCredential   = errors.New("the request has no credential")
	ErrTwoCredentials = errors.New("the request has two different credentials: send one")
	ErrLongCredential = errors.New("the credential is longer than 16 KiB")
)

// KeyHeader returns the header that carries a key, beside Authorization, or "".
func (d Dialect) KeyHeader() string {
	return [...]string{Tascha: HeaderAPIKey, Ephemeral: "", Chatwork: HeaderChatworkToken}[d]
}

// Credential returns the one credential of a request.
func (d Dialect) Credential(h http.Header) (auth.Credential, error) {
	var found auth.Credential
	two := false
	add := func(secret string, bearer bool) {
		if secret = strings.Trim(secret, " \t"); secret != "" {
			two = two || found.Secret != "" && found.Secret != secret
			found = auth.Credential{Secret: secret, Bearer: bearer}
		}
	}
	for _, value := range h[d.KeyHeader()] {
		add(value, false)
	}
	for _, value := range h[headerAuthorization] {
		if secret, ok := cutBearer(value); ok {
			add(secret, true)
		}
	}
	switch {
	case two:
		return auth.Credential{}, ErrTwoCredentials
	case found.Secret == "":
		return auth.Credential{}, ErrNoCredential
	case len(found.Secret) > maxCredentialBytes:
		return auth.Credential{}, ErrLongCredential
	}
	return found, nil
}

func cutBearer(value string) (string, bool) {
	const scheme = "Bearer"
	if len(value) <= len(scheme) || !strings.EqualFold(value[:len(scheme)], scheme) {
		return "", false
	}
	rest := value[len(scheme):]
	return rest, rest[0] == ' ' || rest[0] == '\t'
}

// RemoveCredentials removes every header that could give the backend a secret, or a second opinion on the caller.
func RemoveCredentials(h http.Header) {
	delete(h, headerAuthorization)
	delete(h, HeaderAPIKey)
	delete(h, HeaderChatworkToken)
}

// Hint says how to send a credential.
func (d Dialect) Hint() string {
	const bearer = "Authorization: Bearer"
	return [...]string{Tascha: "X-Api-Key or " + bearer, Ephemeral: bearer, Chatwork: "X-ChatWorkToken or " + bearer}[d]
}
