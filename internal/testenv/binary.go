package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// Root returns the top directory of the checkout in which the program runs.
func Root(t T) string {
	t.Helper()
	root, err := findRoot()
	must(t, err, "find the checkout")
	return root
}

var findRoot = sync.OnceValues(func() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "cmd", "quotagate")); err == nil {
			return dir, nil
		}
		if dir == filepath.Dir(dir) {
			return "", errors.New("the working directory is outside it")
		}
		dir = filepath.Dir(dir)
	}
})

// Binary returns the gateway's path: QUOTAGATE_BIN if that is set, else bin/quotagate,
// which the first call brings up to date.
func Binary(t T) string {
	t.Helper()
	path, err := findBinary()
	must(t, err, "build the gateway")
	return path
}

var findBinary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("QUOTAGATE_BIN"); path != "" {
		return filepath.Abs(path)
	}
	root, err := findRoot()
	if err != nil {
		return "", err
	}
	// make build takes a lock and replaces the file in one step, so test processes may do this at once.
	if output, err := exec.Command("make", "-C", root, "build").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return filepath.Join(root, "bin", "quotagate"), nil
})
