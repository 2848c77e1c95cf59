#!/bin/sh
# Shows that a stock xcaddy builds a Caddy with our directives and commands.
set -eu
cd "$(dirname "$0")/.."
module=$(go list -m)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

GOBIN=$PWD/.tools go install github.com/caddyserver/xcaddy/cmd/xcaddy@v0.4.5
# Go would ask the module proxy about our own path, which some answer with an error. An empty proxy before it
# lets the replacement settle that, and passes all other modules on.
mkdir "$work/empty"
GOPROXY="file://$work/empty,$(go env GOPROXY)" .tools/xcaddy build "$(go list -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)" \
	--with "$module/caddymodule" --replace "$module=$PWD" --output "$work/caddy" >"$work/log" 2>&1 || {
	cat "$work/log" >&2
	exit 1
}

caddy() { env -i HOME="$work" "$work/caddy" "$@"; }
fail() {
	echo "check-xcaddy: $*" >&2
	exit 1
}

for id in quotagate admin.api.quotagate http.handlers.quotagate http.handlers.quotagate_admin http.handlers.quotagate_ready; do
	caddy list-modules | grep -qx "$id" || fail "the module $id is missing"
done
for command in keys accounts usage operations explain backup restore; do
	caddy help | grep -q "^  $command " || fail "the command $command is missing"
done
caddy validate --config Caddyfile.example 2>"$work/log" || fail "Caddyfile.example: $(cat "$work/log")"
caddy operations config/chatwork.openapi.yaml | grep -q '/rooms/{room_id}/messages' || fail "operations lists nothing"
echo "ok: xcaddy, Caddy $(caddy version)"
