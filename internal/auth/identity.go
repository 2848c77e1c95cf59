package auth

import (
	"strings"

	"github.com/quotagate/quotagate/internal/meter"
	"github.com/quotagate/quotagate/internal/plan"
)

// Identity is a caller with all that each of its requests would otherwise work out again.
type Identity struct {
	plan.Payer
	// HeaderUser, HeaderOrganization and HeaderClient are the IDs as they stand in a header.
	HeaderUser, HeaderOrganization, HeaderClient string
	// HeaderScopes is the scopes, separated by spaces.
	HeaderScopes string
}

// NewIdentity prepares a caller.
func NewIdentity(c *meter.Caller) Identity {
	p := plan.NewPayer(c)
	return Identity{
		Payer:      p,
		HeaderUser: HeaderText(p.User), HeaderOrganization: HeaderText(p.Organization), HeaderClient: HeaderText(p.Client),
		HeaderScopes: strings.Join(p.Scopes, " "),
	}
}

// Mode returns "test" or "live".
func (id *Identity) Mode() string {
	if id.Test {
		return "test"
	}
	return "live"
}

// HeaderText percent-encodes "%" and whatever is not visible ASCII, so that no two IDs read the same in a header.
func HeaderText(text string) string {
	special := func(r rune) bool { return r <= ' ' || r > '~' || r == '%' }
	if !strings.ContainsFunc(text, special) {
		return text
	}
	const hex = "0123456789ABCDEF"
	var b strings.Builder
	for _, c := range []byte(text) {
		if special(rune(c)) {
			b.Write([]byte{'%', hex[c>>4], hex[c&15]})
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
