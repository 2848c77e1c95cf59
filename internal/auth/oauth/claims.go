package oauth

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/quotagate/quotagate/internal/meter"
)

const (
	maxScopes     = 128
	maxScopeBytes = 4096
	// clockSkew is how far ahead of ours the authorization server's clock may be. Expiry gets no such grace.
	clockSkew = 30 * time.Second
	// unstatedLifetime is how long a token without an expiry is remembered as known.
	unstatedLifetime = time.Hour
	// lastSecond, the end of the year 9999, keeps an absurd time from overflowing.
	lastSecond = 253402300799
)

// claims are what the authorization server says of a token. No message quotes them.
type claims map[string]any

func parseClaims(data []byte) (claims, bool) {
	var c claims
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber() // A numeric ID must keep all its digits.
	if err := d.Decode(&c); err != nil {
		return nil, false
	}
	return c, c != nil
}

// accept returns the caller and the token's expiry, if this is a live access token for the API.
func (c claims) accept(config *Config, now time.Time) (*meter.Caller, time.Time, error) {
	if err := c.checkPurpose(config); err != nil {
		return nil, time.Time{}, err
	}
	expires, err := c.expiry(now)
	if err != nil {
		return nil, time.Time{}, err
	}
	caller, err := c.caller(config)
	return caller, expires, err
}

func (c claims) checkPurpose(config *Config) error {
	audience, _ := texts(c["aud"])
	switch {
	case c["cnf"] != nil:
		return invalid("it is bound to a key or a certificate; this API takes plain bearer tokens")
	case !c.isAccessToken():
		return invalid("it is another kind of token, such as a refresh token or an ID token")
	case config.Issuer != "" && c["iss"] != config.Issuer:
		return invalid("it is from another issuer")
	case len(audience) == 0:
		return invalid("it has no audience; ask for an access token with resource=%s", config.Audience[0])
	case !slices.ContainsFunc(audience, func(a string) bool { return slices.Contains(config.Audience, a) }):
		return invalid("it is for another audience; ask for an access token with resource=%s", config.Audience[0])
	}
	return nil
}

// isAccessToken reads the claims by which servers tell their tokens apart. None of them is required.
func (c claims) isAccessToken() bool {
	for _, name := range []string{"token_type", "token_use", "typ"} {
		kind, _ := c[name].(string)
		switch strings.ToLower(kind) {
		case "", "bearer", "access", "access_token", "at+jwt", "urn:ietf:params:oauth:token-type:access_token":
		default:
			return false
		}
	}
	return c["at_hash"] == nil && c["c_hash"] == nil
}

func (c claims) expiry(now time.Time) (time.Time, error) {
	starts, err := c.time("nbf", now)
	if err != nil {
		return time.Time{}, err
	}
	expires, err := c.time("exp", now.Add(unstatedLifetime))
	switch {
	case err != nil:
		return time.Time{}, err
	case !now.Before(expires):
		return time.Time{}, invalid("it has expired")
	case starts.After(now.Add(clockSkew)):
		return time.Time{}, invalid("it is not valid yet")
	}
	return expires, nil
}

func (c claims) time(name string, absent time.Time) (time.Time, error) {
	if c[name] == nil {
		return absent, nil
	}
	number, _ := c[name].(json.Number)
	seconds, err := number.Float64()
	if err != nil {
		return time.Time{}, invalid("its claim %s is not a number of seconds", name)
	}
	return time.Unix(int64(min(max(seconds, 0), lastSecond)), 0), nil
}

func (c claims) caller(config *Config) (*meter.Caller, error) {
	var caller meter.Caller
	var err error
	if caller.Client, err = c.id("client_id", "azp", "cid"); err != nil {
		return nil, err
	}
	if caller.User, err = c.user(config.UserClaims, caller.Client); err != nil {
		return nil, err
	}
	if caller.Organization, err = c.id(config.OrganizationClaims...); err != nil {
		return nil, err
	}
	if caller.Scopes, err = c.scopes(); err != nil {
		return nil, err
	}
	if caller.User != "" {
		caller.Actor = c.actor(config.ActorClaims)
		return &caller, nil
	}
	caller.Actor = meter.ActorApp
	if caller.Organization == "" {
		// Someone must pay, so the client is an organization of its own.
		if caller.Client == "" {
			return nil, invalid("it names no user, organization or client")
		}
		caller.Organization = meter.ClientPrefix + caller.Client
		if err := meter.CheckID(caller.Organization); err != nil {
			return nil, invalid("the account made from its client ID %w", err)
		}
	}
	return &caller, nil
}

// user leaves out a subject that is the client itself, as in a client-credentials token.
func (c claims) user(names []string, client string) (string, error) {
	user, err := c.id(names...)
	if client != "" && c["sub"] == user && strings.TrimSuffix(user, "@clients") == client {
		return "", nil
	}
	return user, err
}

func (c claims) actor(names []string) string {
	switch _, value := c.first(names...); value := value.(type) {
	case string:
		if strings.EqualFold(value, meter.ActorAgent) {
			return meter.ActorAgent
		}
	case map[string]any: // RFC 8693's act: another party acts for the user.
		return meter.ActorAgent
	}
	return meter.ActorUser
}

// id returns "" if the token has none of the claims. One that cannot be read is an error: skipping it would bill another account.
func (c claims) id(names ...string) (string, error) {
	name, value := c.first(names...)
	var id string
	switch value := value.(type) {
	case nil:
		return "", nil
	case string:
		id = value
	case json.Number:
		id = value.String()
	default:
		return "", invalid("its claim %s is neither text nor a number", name)
	}
	if err := meter.CheckID(id); err != nil {
		return "", invalid("its claim %s %w", name, err)
	}
	return id, nil
}

func (c claims) scopes() ([]string, error) {
	name, value := c.first("scope", "scp")
	parts, ok := texts(value)
	if !ok {
		return nil, invalid("its claim %s is neither text nor a list of texts", name)
	}
	all := strings.Join(parts, " ")
	scopes := strings.Fields(all)
	switch {
	case len(scopes) > maxScopes || len(all) > maxScopeBytes:
		return nil, invalid("it has more than %d scopes or %d bytes of them; ask for fewer", maxScopes, maxScopeBytes)
	case slices.ContainsFunc(scopes, func(s string) bool { return !visibleASCII(s) }):
		return nil, invalid("one of its scopes is not visible ASCII")
	}
	return scopes, nil
}

// first returns the first of the claims that is neither null nor empty text.
func (c claims) first(names ...string) (string, any) {
	for _, name := range names {
		if value := c.find(name); value != nil && value != "" {
			return name, value
		}
	}
	return "", nil
}

// find prefers the whole name to a path, since a claim named by a URL has dots of its own.
func (c claims) find(name string) any {
	if value, ok := c[name]; ok {
		return value
	}
	head, rest, dotted := strings.Cut(name, ".")
	if inner, ok := c[head].(map[string]any); ok && dotted {
		return claims(inner).find(rest)
	}
	return nil
}

// texts reads a claim that is absent, one text or a list of texts.
func texts(value any) ([]string, bool) {
	switch value := value.(type) {
	case nil:
		return nil, true
	case string:
		return []string{value}, true
	case []any:
		all := make([]string, len(value))
		for i, item := range value {
			text, ok := item.(string)
			if !ok {
				return nil, false
			}
			all[i] = text
		}
		return all, true
	}
	return nil, false
}
