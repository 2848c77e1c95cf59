#!/bin/sh
# Usage: scripts/build.sh OUTPUT [GO BUILD FLAGS]
# Builds the gateway with its version. OUTPUT is replaced in one step, because tests may be starting it just now.
set -eu
cd "$(dirname "$0")/.."
output=$1
shift

staged=$(dirname "$output")/.staged/$(basename "$output")
mkdir -p "$(dirname "$staged")"
exec 9>"$staged.lock"
if command -v flock >/dev/null; then flock 9; fi

version=${VERSION:-$(scripts/version.sh)}
go build "$@" -ldflags "${LDFLAGS_GO:-} -X github.com/caddyserver/caddy/v2.CustomVersion=$version" -o "$staged" ./cmd/quotagate

# go build leaves a binary that is up to date alone, and otherwise makes a new file.
if [ ! "$staged" -ef "$output" ]; then
	ln -f "$staged" "$staged.new"
	mv -f "$staged.new" "$output"
fi
