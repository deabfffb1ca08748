#!/bin/sh
# Installs or removes the program and the files that go with it.
# Usage: [DESTDIR=dir] [PREFIX=/usr/local] packaging/install.sh BINARY | --remove
set -eu
cd "$(dirname "$0")/.."

prefix=${PREFIX:-/usr/local}
root=${DESTDIR:-}$prefix
config=${DESTDIR:-}/etc/pemi-router/pemi-router.toml
program=$root/bin/pemi-router
unit=$root/lib/systemd/system/pemi-router.service
manual=$root/share/man/man8/pemi-router.8.gz
bash=$root/share/bash-completion/completions/pemi-router
zsh=$root/share/zsh/site-functions/_pemi-router
fish=$root/share/fish/vendor_completions.d/pemi-router.fish
docs=$root/share/doc/pemi-router

if [ "$1" = --remove ]; then
	rm -f "$program" "$unit" "$manual" "$bash" "$zsh" "$fish"
	rm -rf "$docs"
	if cmp -s etc/pemi-router.toml "$config"; then
		rm "$config"
		rmdir --ignore-fail-on-non-empty "$(dirname "$config")"
	elif [ -e "$config" ]; then
		echo "Kept your $config."
	fi
	exit
fi

# put FILE COMMAND... installs what the command prints.
put() {
	file=$1
	shift
	mkdir -p "$(dirname "$file")"
	"$@" >"$file"
}

umask 022
install -D -m 755 "$1" "$program"
put "$unit" sed "s|/usr/bin/|$prefix/bin/|" packaging/pemi-router.service
put "${manual%.gz}" "$1" man
gzip -9nf "${manual%.gz}"
put "$bash" "$1" completion bash
put "$zsh" "$1" completion zsh
put "$fish" "$1" completion fish
find README.md docs -type f | while read -r page; do
	put "$docs/$page" cat "$page"
done
[ -e "$config" ] || put "$config" cat etc/pemi-router.toml
# The first release keeps its leases where it deletes them as it stops.
[ -z "${DESTDIR:-}" ] || exit 0
for leases in /run/pemi-router/*.ap/dnsmasq.leases; do
	[ ! -f "$leases" ] || { install -d -m 700 /var/lib/pemi-router && cp -u "$leases" /var/lib/pemi-router/; } || true
done
