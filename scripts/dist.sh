#!/bin/sh
# Builds a tarball and a .deb for Linux in dist/. GOARCH chooses the processor, and VERSION overrides git's.
set -eu
cd "$(dirname "$0")/.."
umask 022

VERSION=${VERSION:-$(scripts/version.sh)}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export VERSION SOURCE_DATE_EPOCH
arch=$(go env GOARCH)
name=quotagate_${VERSION}_linux_$arch
binary=bin/quotagate-linux-$arch

# These are xcaddy's settings: the binary is static, and the two builds share Go's cache.
GOOS=linux CGO_ENABLED=0 LDFLAGS_GO='-w -s' scripts/build.sh "$binary" -trimpath -tags nobadger,nomysql,nopgx

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rm -rf dist
mkdir dist

copy_examples() {
	mkdir -p "$1"
	cp -R Caddyfile.example config "$1"
	rm -r "$1/config/package" "$1"/config/*.go
}

copy_manual() {
	mkdir -p "$1"
	cp -R README.md LICENSE docs "$1"
}

copy_examples "$work/$name"
copy_manual "$work/$name"
cp "$binary" "$work/$name/quotagate"
cp config/package/Caddyfile "$work/$name/Caddyfile"
tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "dist/$name.tar.gz" "$name"

case $arch in
386) debian_arch=i386 ;;
arm) debian_arch=armhf ;;
ppc64le) debian_arch=ppc64el ;;
*) debian_arch=$arch ;;
esac
root=$work/deb
copy_examples "$root/usr/share/quotagate"
copy_manual "$root/usr/share/doc/quotagate"
install -D -m 755 "$binary" "$root/usr/bin/quotagate"
install -D -m 644 config/quotagate.service "$root/lib/systemd/system/quotagate.service"
install -D -m 644 config/package/Caddyfile "$root/etc/quotagate/Caddyfile"
size=$(du -sk "$root" | cut -f1)
install -D -m 755 -t "$root/DEBIAN" config/package/postinst config/package/prerm
install -m 644 -t "$root/DEBIAN" config/package/conffiles
# For dpkg, 1.0.0~rc1 comes before 1.0.0 and 1.0.0-rc1 after it.
sed "s/@VERSION@/$(echo "$VERSION" | tr - '~')/; s/@ARCH@/$debian_arch/; s/@SIZE@/$size/" config/package/control >"$root/DEBIAN/control"
dpkg-deb --root-owner-group -Zgzip --build "$root" "dist/quotagate_${VERSION}_$debian_arch.deb" >/dev/null

(cd dist && sha256sum -- *.tar.gz *.deb | tee SHA256SUMS)
