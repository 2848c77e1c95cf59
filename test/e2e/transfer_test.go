package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quotagate/quotagate/internal/testenv"
)

func transferGateway(t *testing.T, store string) *testenv.Gateway {
	return gatewayWith(t, store+planWith("units 100"), thingsAPI()+newBackend(t, nil).Proxy)
}

func transferFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "keys.csv")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestTransferImportedKeysWork(t *testing.T) {
	onBothStores(t, func(t *testing.T, store string) {
		g := transferGateway(t, store)
		const odd = `a key, with "odd" {env.HOME} 鍵`
		file := transferFile(t, fmt.Sprintf("key,sha256,user,expires_at,revoked\n"+
			`"a key, with ""odd"" {env.HOME} 鍵",,ann,,`+"\n,%x,ann,2999-01-01,no\nold,,bob,2020-01-01,\ngone,,bob,,yes\n", sha256.Sum256([]byte("hashed"))))

		assert.Regexp(t, `Created +4`, g.MustRun("keys", "import", "--dry-run", file))
		call(t, g, "hashed", "GET /things").is(t, 401)

		assert.Regexp(t, `Created +4`, g.MustRun("keys", "import", file))
		call(t, g, "hashed", "GET /things").is(t, 200)
		call(t, g, "", "GET /things", "X-Api-Key", odd).is(t, 200).costs(t, 1, 2)
		call(t, g, "old", "GET /things").refused(t, 401, "expired_api_key")
		call(t, g, "gone", "GET /things").refused(t, 401, "revoked_api_key")
		assert.Contains(t, g.MustRun("keys", "import", "--json", file), `"unchanged": 4`)

		var result struct{ Revoked int }
		g.Admin("POST", "/quotagate/keys/import", `{"key": "hashed", "user": "ann", "revoked": true}`, &result)
		assert.Equal(t, 1, result.Revoked)
		g.MustRun("keys", "import", file)
		call(t, g, "hashed", "GET /things").refused(t, 401, "revoked_api_key")
		assert.Contains(t, g.MustRun("audit"), "keys.import")
	})
}

func TestTransferBadLinesStopTheImport(t *testing.T) {
	t.Parallel()
	g := transferGateway(t, embeddedStore)
	content := "key,user,expires_at\ns3cret-1,ann,\ns3cret-2,,\ns3cret-3,bob,01/02/2999\ns3cret-1,bob,\n"
	result := g.Run("keys", "import", transferFile(t, content))
	assert.NotZero(t, result.Code)
	for _, want := range []string{"keys.csv:3: a key needs an owner", "keys.csv:4: expires_at", "--date-order", "keys.csv:5: line 2 has the same key"} {
		assert.Contains(t, result.Stderr, want)
	}
	call(t, g, "s3cret-1", "GET /things").is(t, 401)

	status, answer, err := g.TryAdmin("POST", "/quotagate/keys/import?date_order=dmy", content)
	require.NoError(t, err)
	assert.EqualValues(t, 2, reply{Status: status, Body: string(answer)}.refused(t, 400, "invalid_request").field(t, "error.bad_lines"))
	assert.NotContains(t, result.Stderr+string(answer)+g.Log(), "s3cret")

	early := g.Run("keys", "import", transferFile(t, "key,user,plan\n"+strings.Repeat("k,u,gold\n", 500_000)))
	assert.Contains(t, early.Stderr, `line 1: unknown column "plan"`, "a refusal during the upload arrives")
}

func TestTransferOutlastsTheAdminReadTimeout(t *testing.T) {
	t.Parallel()
	g := transferGateway(t, embeddedStore)
	body, upload := io.Pipe()
	go func() {
		fmt.Fprint(upload, "key,user\nfirst,ann\n")
		time.Sleep(11 * time.Second) // Caddy's 10 s cannot be set
		fmt.Fprint(upload, "second,ann\n")
		_ = upload.Close()
	}()
	got, err := readReply(plainClient.Post("http://"+g.AdminAddr+"/quotagate/keys/import", "text/csv", body))
	require.NoError(t, err)
	assert.EqualValues(t, 2, got.is(t, 200).field(t, "created"))
}

func TestTransferFromEmbeddedToRedisAndBack(t *testing.T) {
	t.Parallel()
	from := transferGateway(t, embeddedStore)
	key, revoked := keyFor(from, "ann"), from.CreateKey(testenv.KeySpec{User: "ann"})
	from.MustRun("keys", "revoke", revoked.ID)
	from.Admin("PATCH", "/quotagate/accounts/user:ann", `{"units": 50}`, nil)
	send(t, from, key, "POST /things", "{}").is(t, 200)

	for i, store := range []string{redisStore(), embeddedStore} {
		file, to := filepath.Join(t.TempDir(), "backup.gz"), transferGateway(t, store)
		assert.Regexp(t, `Keys +2`, from.MustRun("backup", file))
		to.MustRun("restore", "--dry-run", file)
		call(t, to, key, "GET /things").is(t, 401)

		to.MustRun("restore", file)
		call(t, to, key, "GET /things").is(t, 200).costs(t, 1, 4+i).has(t, "Tascha-Api-Units-Limit", "50")
		call(t, to, revoked.Secret, "GET /things").refused(t, 401, "revoked_api_key")
		var again struct{ Keys, Differing int }
		require.NoError(t, json.Unmarshal([]byte(to.MustRun("restore", "--json", file)), &again))
		assert.Equal(t, struct{ Keys, Differing int }{2, 0}, again)
		requireBilled(t, to, "user:ann", int64(4+i))
		from = to
	}
}

func TestTransferFailuresLoseNothing(t *testing.T) {
	t.Parallel()
	redis := testenv.Redis(t)
	from, to := transferGateway(t, "store redis "+redis.URL+"\n"), transferGateway(t, embeddedStore)
	key, dir := keyFor(from, "ann"), t.TempDir()
	file := filepath.Join(dir, "backup.gz")
	from.MustRun("backup", file)
	whole, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Contains(t, from.Run("backup", file).Stderr, "--force")

	cut := to.Run("restore", transferFile(t, string(whole[:len(whole)-1])))
	assert.NotZero(t, cut.Code)
	assert.Contains(t, cut.Stderr, "cut off or damaged")
	call(t, to, key, "GET /things").is(t, 401)

	redis.Nodes[0].Kill()
	assert.NotZero(t, from.Run("backup", "--force", file).Code)
	kept, err := os.ReadFile(file)
	require.NoError(t, err)
	assert.Equal(t, whole, kept)
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 1, "no draft is left")
}

func TestTransferNeedsAFullToken(t *testing.T) {
	t.Parallel()
	const full, readOnly = "a-token-that-may-do-all", "a-token-that-only-reads"
	g := gatewayWith(t, planWith("units 1"), block("quotagate_admin", "token full "+full, "token reader "+readOnly+" read_only"))
	call(t, g, readOnly, "GET /quotagate/backup").is(t, http.StatusForbidden)
	file := call(t, g, full, "GET /quotagate/backup").is(t, 200).Body
	send(t, g, readOnly, "POST /quotagate/restore", file).is(t, http.StatusForbidden)
	send(t, g, full, "POST /quotagate/restore", file).is(t, 200)
}
