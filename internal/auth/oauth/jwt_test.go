package oauth

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func newKey(t *testing.T, id string) jose.JSONWebKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	return jose.JSONWebKey{Key: key, KeyID: id, Algorithm: "ES256"}
}

func publishes(keys ...jose.JSONWebKey) http.HandlerFunc {
	set := []any{claims{"kty": "a type of the future"}}
	for _, key := range keys {
		set = append(set, key.Public())
	}
	return answer(http.StatusOK, claims{"keys": set})
}

// sign returns a token that no cache has seen.
func sign(t *testing.T, key jose.JSONWebKey, typ string, changes claims) string {
	options := (&jose.SignerOptions{}).WithType(jose.ContentType(typ))
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, options)
	require.NoError(t, err)
	said := good(changes)
	said["jti"] = rand.Text()
	payload, err := json.Marshal(said)
	require.NoError(t, err)
	signed, err := signer.Sign(payload)
	require.NoError(t, err)
	token, err := signed.CompactSerialize()
	require.NoError(t, err)
	return token
}

func access(t *testing.T, key jose.JSONWebKey) string { return sign(t, key, "at+jwt", nil) }

func TestJWTKinds(t *testing.T) {
	rsaKey := func(id string, bits int) jose.JSONWebKey {
		key, err := rsa.GenerateKey(rand.Reader, bits)
		require.NoError(t, err)
		return jose.JSONWebKey{Key: key, KeyID: id, Algorithm: "RS256"}
	}
	_, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	ed := jose.JSONWebKey{Key: private, Algorithm: "EdDSA"} // and no key ID
	ec, forEncryption, strong, weak := newKey(t, "ec"), newKey(t, "enc"), rsaKey("strong", 2048), rsaKey("weak", 1024)
	forEncryption.Use = "enc"
	r := newRig(t, true, publishes(ec, ed, forEncryption, strong, weak))

	for _, token := range []string{access(t, ec), access(t, ed), access(t, strong), sign(t, ec, "Application/AT+JWT", nil)} {
		assert.Equal(t, "alice", r.accepts(t, token).User)
	}
	assert.EqualValues(t, 1, r.calls.Load())

	mine, other := strings.Split(access(t, ec), "."), strings.Split(sign(t, ec, "at+jwt", claims{"sub": "root"}), ".")
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`)) + "." + mine[1] + "."
	shared := jose.JSONWebKey{Key: make([]byte, 32), KeyID: "ec", Algorithm: "HS256"}
	otherAlgorithm := strong
	otherAlgorithm.Algorithm = "PS256"
	for token, why := range map[string]string{
		"tcha_at_1":                              "not a signed JWT",
		unsigned:                                 "signed with RSA, ECDSA or EdDSA",
		access(t, shared):                        "signed with RSA, ECDSA or EdDSA",
		mine[0] + "." + other[1] + "." + mine[2]: "no key",
		access(t, newKey(t, "ec")):               "no key",
		access(t, forEncryption):                 "no key",
		access(t, weak):                          "no key",
		access(t, otherAlgorithm):                "no key",
		sign(t, ec, "JWT", nil):                  "typ is not at+jwt",
	} {
		r.fails(t, token, ErrInvalid, why)
	}
	r.fails(t, sign(t, ec, "at+jwt", claims{"exp": nil}), ErrInvalid, "no expiry")
	r.fails(t, sign(t, ec, "at+jwt", claims{"iss": "other"}), ErrInvalid, "another issuer")
}

func TestUnknownKeysCannotFloodTheServer(t *testing.T) {
	old, next := newKey(t, "old"), newKey(t, "next")
	r := newRig(t, true, publishes(old))
	for range 50 {
		r.fails(t, access(t, next), ErrInvalid, "no key")
	}
	r.accepts(t, access(t, old))
	assert.EqualValues(t, fetchBurst, r.calls.Load())

	r.serve(publishes(old, next))
	r.pass(fetchEvery)
	r.accepts(t, access(t, next))
}

func TestKeysOutlastAnOutageForAnHour(t *testing.T) {
	key := newKey(t, "1")
	r := newRig(t, true, answer(http.StatusOK, claims{"issuer": issuer}))
	r.fails(t, access(t, key), ErrUnavailable, "not a key set")
	r.serve(publishes(key))
	r.accepts(t, access(t, key))

	r.serve(answer(http.StatusBadGateway, nil))
	r.pass(keysKept - time.Second)
	r.accepts(t, access(t, key))
	for range 2 * fetchBurst {
		r.fails(t, access(t, newKey(t, "2")), ErrUnavailable, "answered 502")
	}
	r.pass(time.Second)
	r.fails(t, access(t, key), ErrUnavailable, "answered 502")
}

func TestOnlyAJSONHeaderMakesAJWT(t *testing.T) {
	assert.True(t, looksLikeJWT(access(t, newKey(t, "1"))))
	for _, opaque := range []string{"tcha_at_1", "tcha_at_a.b.c", "v2.local.abcd", "e30.a.b.c.d", ".."} {
		assert.False(t, looksLikeJWT(opaque), opaque)
	}
}
