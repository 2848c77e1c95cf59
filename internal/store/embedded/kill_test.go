package embedded

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/quotagate/quotagate/internal/meter"
	st "github.com/quotagate/quotagate/internal/store/storetest"
)

const (
	writerDir   = "QUOTAGATE_TEST_WRITER_DIR"
	writerRound = "QUOTAGATE_TEST_WRITER_ROUND"
)

// TestMain makes the test binary the process that gets killed, if it is given a directory.
func TestMain(m *testing.M) {
	if dir := os.Getenv(writerDir); dir != "" {
		fmt.Fprintln(os.Stderr, writeForEver(dir, os.Getenv(writerRound)))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func valueOf(id string) []byte { return []byte(strings.Repeat(id, 50)) }

// writeForEver prints a line before it opens the store, then each record's ID once the store has acknowledged it.
// With each record goes an idempotent request of the same name.
func writeForEver(dir, round string) error {
	ctx := context.Background()
	fmt.Println("opening")
	s, err := Open(dir, new(st.Clock).Now)
	for i := 0; err == nil; i++ {
		id := fmt.Sprint(round, "-", i)
		var v meter.Verdict
		if err := s.Admit(st.Claim(3, st.Credential(id), st.Idempotent(id, "r")), &v, 0); err != nil {
			return err
		}
		if _, err := v.Ticket.Settle(st.Answered(3, id), 0); err != nil {
			return err
		}
		go func() { _ = s.Flush(ctx) }()
		if _, err = s.Swap(ctx, meter.Swap{Kind: "key", ID: id, New: valueOf(id)}); err == nil {
			_, err = fmt.Println(id)
		}
	}
	return err
}

// killWriter kills a writer some time after its first lines, and returns the records that it had acknowledged.
func killWriter(t *testing.T, dir string, round, lines int, delay time.Duration) []string {
	writer := exec.CommandContext(t.Context(), os.Args[0]) // the test binary itself
	writer.Env = append(os.Environ(), writerDir+"="+dir, writerRound+"="+strconv.Itoa(round))
	var stderr, printed strings.Builder
	writer.Stderr = &stderr
	stdout, err := writer.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, writer.Start())
	output := bufio.NewReader(io.TeeReader(stdout, &printed))
	for range lines {
		_, _ = output.ReadString('\n') // a writer that has died says why below
	}
	time.Sleep(delay)
	require.NoError(t, writer.Process.Kill())
	_, err = io.Copy(io.Discard, output)
	require.NoError(t, err)
	require.Error(t, writer.Wait())
	require.Empty(t, stderr.String())
	return strings.Fields(printed.String())[1:]
}

func TestKilledAHundredTimes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2)) // a seeded schedule
	var dir string
	var shown []string
	total := 0
	for round := range 100 {
		lines := 2 + random.IntN(4)
		if round < 30 { // these kills fall into the creation of a new store, or just behind it
			dir, shown, lines = t.TempDir(), nil, 1
		}
		acknowledged := killWriter(t, dir, round, lines, time.Duration(random.IntN(4000))*time.Microsecond)
		shown, total = append(shown, acknowledged...), total+len(acknowledged)

		w := st.NewWorld(t, siteIn(dir))
		values, err := w.Store.Get(t.Context(), "key", shown...)
		w.NoError(err)
		for i, id := range shown {
			w.Equal(valueOf(id), values[i], "round %d", round)
		}
		rows := w.Rows(st.Month, st.Acme)
		w.Billed(st.Month, st.Acme, 3*int64(len(rows)), 0)
		w.Equal(len(rows), countKeys(w, answersBucket), "each charge has its answer")
		w.NoError(w.Store.(*Store).db.View(func(tx *bolt.Tx) error { return <-tx.Check() }))
		w.NoError(w.Store.Close())
		files, err := os.ReadDir(dir)
		w.NoError(err)
		w.Len(files, 1, "no draft is left")
	}
	t.Logf("%d records acknowledged", total)
}
