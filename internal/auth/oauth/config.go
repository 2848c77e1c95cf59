package oauth

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"time"
)

// What a zero Config.Cache and Config.Timeout mean.
const (
	DefaultCache   = 30 * time.Second
	DefaultTimeout = 2 * time.Second
)

// Config describes one way to check tokens.
type Config struct {
	// URL is the introspection endpoint, or the JWKS.
	URL string
	// ClientID and ClientSecret are the gateway's own, for the introspection endpoint.
	ClientID, ClientSecret string
	// Issuer must equal a token's iss. It is optional for introspection.
	Issuer string
	// Audience lists the API's names. A token must carry one of them.
	Audience []string
	// In each list of claims the first that a token has wins. A dot reaches into an object.
	UserClaims, OrganizationClaims, ActorClaims []string
	// Cache is how long a result is reused, and Timeout how long a look-up may take.
	Cache, Timeout time.Duration
}

// CheckIntrospect reports why c cannot be used for introspection.
func (c *Config) CheckIntrospect() error {
	if (c.ClientID == "") != (c.ClientSecret == "") {
		return errors.New("client needs both an ID and a secret; if one comes from {env.NAME}, set that variable")
	}
	return c.check()
}

// CheckJWT reports why c cannot be used for JWTs.
func (c *Config) CheckJWT() error {
	switch {
	case c.Issuer == "":
		return errors.New("issuer is required: give the iss of the authorization server's tokens")
	case c.ClientID != "" || c.ClientSecret != "":
		return errors.New("a JWKS is public: remove client")
	}
	return c.check()
}

func (c *Config) check() error {
	// The URL is never quoted, as it may hold a secret.
	u, err := url.Parse(c.URL)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		return errors.New("the URL must start with https:// or http:// and name a host")
	case u.User != nil:
		return errors.New("the URL has a user or a password: remove them; introspect takes them as client ID SECRET")
	case len(c.Audience) == 0 || slices.Contains(c.Audience, ""):
		return errors.New("audience is required and cannot be empty: give the API's resource URL, such as https://api.example.com/v1")
	case c.Cache < 0:
		return errors.New("cache is negative: want a duration such as 30s")
	case c.Timeout < 0:
		return errors.New("timeout is negative: want a duration such as 2s")
	}
	return nil
}

func (c Config) withDefaults() *Config {
	c.Cache = cmp.Or(c.Cache, DefaultCache)
	c.Timeout = cmp.Or(c.Timeout, DefaultTimeout)
	if len(c.UserClaims) == 0 {
		c.UserClaims = []string{"sub"}
	}
	if len(c.OrganizationClaims) == 0 {
		c.OrganizationClaims = []string{"org_id", "organization_id"}
	}
	if len(c.ActorClaims) == 0 {
		c.ActorClaims = []string{"actor_type", "actor", "act"}
	}
	return &c
}
