#!/bin/sh
# Prints the version of this checkout in a form that dpkg accepts and sorts:
# 1.2.0 on the tag v1.2.0, 1.2.0+3.gabc1234 three commits later, and 0.0.0+COMMITS.gabc1234 before the first tag.
set -eu
cd "$(dirname "$0")/.."

if [ ! -e .git ] || ! commit=$(git rev-parse --short HEAD 2>/dev/null); then
	echo 0.0.0+unknown
	exit
fi
if tag=$(git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null); then
	version=${tag#v}
	commits=$(git rev-list --count "$tag..HEAD")
else
	version=0.0.0
	commits=$(git rev-list --count HEAD)
fi
if ! git diff --quiet HEAD; then
	version=$version+$commits.g$commit.dirty
elif [ "$commits" -gt 0 ]; then
	version=$version+$commits.g$commit
fi
echo "$version"
