package main

import (
	"encoding/json"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"

	"github.com/quotagate/quotagate/internal/testenv"
)

var repeatCheck = regexp.MustCompile(`(?m)^.*-- a repeat counts once$`)

// buildSabotaged builds the gateway without the lines of Lua that recognise a repeat. The checkout stays as it is.
func buildSabotaged(t testenv.T) string {
	root, dir := testenv.Root(t), t.TempDir()
	replace := map[string]string{}
	for _, name := range []string{"admit.lua", "settle.lua"} {
		original := filepath.Join(root, "internal", "store", "redis", "lua", name)
		source, err := os.ReadFile(original)
		check(t, err)
		if !repeatCheck.Match(source) {
			t.Fatalf("%s has no line that matches %s", original, repeatCheck)
		}
		replace[original] = filepath.Join(dir, name)
		check(t, os.WriteFile(replace[original], repeatCheck.ReplaceAll(source, nil), 0o600))
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	check(t, err)
	overlayFile, binary := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "quotagate")
	check(t, os.WriteFile(overlayFile, overlay, 0o600))

	log.Print("building a gateway that does not recognise repeats")
	build := exec.Command("go", "build", "-overlay", overlayFile, "-o", binary, "./cmd/quotagate")
	build.Dir, build.Stderr = root, os.Stderr
	check(t, build.Run())
	return binary
}

func check(t testenv.T, err error) {
	if err != nil {
		t.Fatalf("%v", err)
	}
}
