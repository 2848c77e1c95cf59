#!/bin/sh
# Usage: scripts/fuzz.sh TIME
# Runs each fuzz target of the module for TIME, which is a duration such as 10s or a count such as 1000x.
set -eu
cd "$(dirname "$0")/.."

targets=$(grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9_]*' caddymodule cmd internal test | sort)
[ -n "$targets" ] || { echo "found no fuzz target" >&2; exit 1; }
echo "$targets" | while IFS=: read -r file declaration; do
	target=${declaration#func }
	echo "== $target in $(dirname "$file")"
	go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" "./$(dirname "$file")" </dev/null
done
