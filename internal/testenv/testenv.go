// Package testenv runs real Redis servers and real gateways for tests, the chaos run and the benchmarks.
//
// Each server gets a free loopback port and a temporary directory. It is stopped when its T is cleaned up,
// and on Linux it dies with the process that started it, however that ends.
package testenv

import (
	"fmt"
	"log"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Patience bounds every wait for a server. It is long because the machine may be overloaded.
const Patience = 90 * time.Second

// T is the part of testing.TB that the launchers need. Outside a test, use a Scope.
type T interface {
	Helper()
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
	Cleanup(func())
	TempDir() string
}

// WaitFor calls check until it returns nil, and fails with its last error after Patience.
func WaitFor(t T, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waited %s for %s: %v", Patience, what, err)
		}
		time.Sleep(pause)
	}
}

// Scope is a T for a main function or a TestMain. The zero value is ready; Close it when done.
type Scope struct {
	failed   atomic.Bool
	mu       sync.Mutex
	cleanups []func()
}

// Helper implements T.
func (*Scope) Helper() {}

// Logf writes to the standard logger.
func (*Scope) Logf(format string, args ...any) { log.Printf(format, args...) }

// Errorf logs, and marks the scope as failed.
func (s *Scope) Errorf(format string, args ...any) {
	s.Logf(format, args...)
	s.failed.Store(true)
}

// Fatalf logs, closes the scope and exits the program with status 1.
func (s *Scope) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	s.Close()
	os.Exit(1)
}

// Failed reports whether Errorf was called.
func (s *Scope) Failed() bool { return s.failed.Load() }

// Cleanup adds a function for Close to call.
func (s *Scope) Cleanup(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cleanups = append(s.cleanups, f)
}

// TempDir returns a new directory that Close removes.
func (s *Scope) TempDir() string {
	dir, err := os.MkdirTemp("", "quotagate-")
	must(s, err, "make a temporary directory")
	s.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Close calls the cleanup functions, the latest first.
func (s *Scope) Close() {
	s.mu.Lock()
	cleanups := s.cleanups
	s.cleanups = nil
	s.mu.Unlock()
	for _, f := range slices.Backward(cleanups) {
		f()
	}
}

func must(t T, err error, format string, args ...any) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", fmt.Sprintf(format, args...), err)
	}
}
