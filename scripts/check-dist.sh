#!/bin/sh
# Shows that the demo does the main job outside the checkout: from the .deb and the tarball in dist/, and from a clone.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
pid=
trap '[ -z "$pid" ] || kill "$pid"; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

fail() {
	echo "check-dist: $*" >&2
	exit 1
}

# check_demo BINARY runs the demo in an empty home, and pastes every command that it prints.
check_demo() {
	home=$(mktemp -d "$work/home.XXXXXX")
	cd "$home"
	: >out
	env -i HOME="$home" "$1" demo --port 0 --admin-port 0 >out 2>log &
	pid=$!
	waited=0
	until grep -q '^Ctrl-C' out; do
		waited=$((waited + 1))
		if ! kill -0 "$pid" || [ $waited -gt 600 ]; then fail "$1 demo did not start: $(cat log)"; fi
		sleep 0.1
	done

	grep '^  curl ' out | sed 's/curl/curl -sS --noproxy 127.0.0.1/' | sh -e >answers
	[ "$(grep -o 'HTTP/1.1 20[01] ' answers | wc -l)" -eq 8 ] || fail "not all of the 8 curl lines got through: $(cat answers)"
	# Three posts at 3 units, and four reads at 1.
	grep -qi '^Tascha-Api-Units-Used: 13' answers || fail "13 units were not charged: $(cat answers)"
	grep -F "  $1 " out | sh -e >answers
	grep -qw 13 answers || fail "the usage command does not show 13 units: $(cat answers)"
	curl -fsS --noproxy 127.0.0.1 -o page "$(awk '$1 == "Console" && NF == 2 { print $2 }' out)"
	grep -qi '<html' page || fail "the console is missing"

	kill "$pid"
	wait "$pid" || fail "$1 demo did not stop in good order: $(cat log)"
	pid=
	echo "ok: $1, version $("$1" version)"
}

check_version() {
	[ "$("$1" version | cut -d ' ' -f 1)" = "$2" ] || fail "$1 is not version $2: $("$1" version)"
}

deb=$(ls "$checkout"/dist/*.deb)
version=$(basename "$deb" | cut -d _ -f 2)

dpkg-deb --extract "$deb" "$work/deb"
check_version "$work/deb/usr/bin/quotagate" "$version"
check_demo "$work/deb/usr/bin/quotagate"
sed "s,/usr/share/,$work/deb&," "$work/deb/etc/quotagate/Caddyfile" >Caddyfile
env -i HOME="$home" "$work/deb/usr/bin/quotagate" validate --config Caddyfile 2>log || fail "the package's Caddyfile: $(cat log)"
if command -v systemd-analyze >/dev/null; then
	sed "s,=/usr/bin/,=$work/deb/usr/bin/," "$work/deb/lib/systemd/system/quotagate.service" >quotagate.service
	systemd-analyze verify ./quotagate.service
fi

mkdir "$work/tar"
tar -C "$work/tar" --strip-components=1 -xzf "$checkout"/dist/*.tar.gz
check_version "$work/tar/quotagate" "$version"
check_demo "$work/tar/quotagate"

git clone --quiet "file://$checkout" "$work/clone"
make -C "$work/clone" --no-print-directory build
check_version "$work/clone/bin/quotagate" "$("$work/clone/scripts/version.sh")"
mv "$work/clone/bin/quotagate" "$work/built-from-clone"
rm -rf "$work/clone"
check_demo "$work/built-from-clone"
