#!/bin/sh
# Usage: scripts/need.sh PROGRAM...
# Installs the programs that are missing, with apt-get or Homebrew. Where it cannot, it says what to install.
set -eu
PATH=$PATH:/usr/sbin

debian_package() {
	case $1 in
	node) echo nodejs ;;
	dpkg-deb) echo dpkg ;;
	*) echo "$1" ;;
	esac
}

brew_package() {
	case $1 in
	redis-*) echo redis ;;
	promtool) echo prometheus ;;
	npm) echo node ;;
	dpkg-deb) echo dpkg ;;
	*) echo "$1" ;;
	esac
}

missing() {
	for program; do command -v "$program" >/dev/null || echo "$program"; done
}

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_install() {
	as_root apt-get update -qq || return
	packages=
	for program; do
		package=$(debian_package "$program")
		# Older releases have promtool only as a part of prometheus.
		if [ "$package" = promtool ] && ! apt-cache show promtool 2>/dev/null | grep -q .; then package=prometheus; fi
		packages="$packages $package"
	done
	# shellcheck disable=SC2086
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $packages
}

# shellcheck disable=SC2046
set -- $(missing "$@")
[ $# -gt 0 ] || exit 0

echo "Installing $*" >&2
if command -v apt-get >/dev/null; then
	apt_install "$@" >&2 || true
elif command -v brew >/dev/null; then
	for program; do brew install "$(brew_package "$program")" >&2 || true; done
fi

# shellcheck disable=SC2046
set -- $(missing "$@")
[ $# -gt 0 ] || exit 0
echo "Could not install: $*. Put each on PATH and try again." >&2
for program; do
	echo "  $program: apt-get install $(debian_package "$program"), or brew install $(brew_package "$program")" >&2
done
exit 1
