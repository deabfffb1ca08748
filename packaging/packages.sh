#!/bin/sh
# Builds deb and rpm packages.
# Usage: [VERSION=1.2.3] [DIST=dist] packaging/packages.sh [host | FORMAT:ARCH...]
set -eu
cd "$(dirname "$0")/.."

# arm6 runs on every 32-bit Raspberry Pi, and is armhf to Debian.
[ $# -gt 0 ] || set -- deb:amd64 deb:arm64 deb:arm6 rpm:amd64 rpm:arm64
go=${GO:-go}
host=$("$go" env GOHOSTARCH)
[ "$host" != arm ] || host=arm6
if [ "$1" = host ]; then
	if [ -e /etc/debian_version ]; then set -- "deb:$host"; else set -- "rpm:$host"; fi
fi
dist=${DIST:-dist}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The last commit's time makes builds repeatable.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
VERSION=${VERSION:-$(cat router/VERSION)}
MAINTAINER=${MAINTAINER:-The pemi-router authors <pemi-router@users.noreply.github.com>}
export CGO_ENABLED=0 SOURCE_DATE_EPOCH VERSION MAINTAINER

# build ARCH
build() {
	goarch=$1
	[ "$1" != arm6 ] || goarch=arm
	[ -e "$work/$1" ] || GOOS=linux GOARCH=$goarch GOARM=6 "$go" build -trimpath -o "$work/$1" \
		-ldflags "-s -w -X github.com/pemi-router/pemi-router/router.version=$VERSION" ./cmd/pemi-router
}

# licences prints those of everything that the binary holds besides our own code.
licences() {
	{
		echo "Go $("$go" env GOROOT)"
		echo "uPlot router/internal/reporting/dashboard/web/uplot"
		"$go" list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/pemi-router | sort -u
	} | while read -r name dir; do
		for file in "$dir"/LICENSE* "$dir"/COPYING* "$dir"/NOTICE*; do
			[ ! -f "$file" ] || printf '==== %s\n\n%s\n\n' "$name" "$(cat "$file")"
		done
	done
}

[ -n "${NFPM:-}" ] || GOBIN=$work "$go" install github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0
build "$host"
DESTDIR=$work/root PREFIX=/usr packaging/install.sh "$work/$host"
licences | gzip -9n >"$work/root/usr/share/doc/pemi-router/third-party-licenses.gz"
cat >"$work/changelog.yaml" <<EOF
- semver: $VERSION-1
  date: $(date -u -d "@$SOURCE_DATE_EPOCH" +%Y-%m-%dT%H:%M:%SZ)
  packager: $MAINTAINER
  deb: {urgency: medium, distributions: [unstable]}
  changes: [{note: "Build version $VERSION."}]
EOF

cp -R packaging LICENSE "$work"
find "$work/root/usr/share/doc/pemi-router" \
	-type d -printf '  - {packager: rpm, dst: "/usr/share/doc/pemi-router/%P", type: dir}\n' -o \
	-printf '  - {packager: rpm, src: "%p", dst: "/usr/share/doc/pemi-router/%P", type: doc}\n' >>"$work/packaging/nfpm.yaml"
mkdir -p "$dist"
dist=$(realpath "$dist")
for target; do
	build "${target#*:}"
	(cd "$work" && ARCH=${target#*:} "${NFPM:-./nfpm}" package --config packaging/nfpm.yaml --packager "${target%:*}" --target "$dist")
done
