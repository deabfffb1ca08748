#!/bin/sh
# Boots Debian under qemu, with simulated radios and no outside network, and runs
# scenarios against the built package. Each gets a fresh boot.
# Usage: [IMAGE=dir] tests/vm/run.sh [appliance|radio|faults|firewalls]...
set -eu
cd "$(dirname "$0")/../.."

[ $# -gt 0 ] || set -- appliance radio faults firewalls
image=${IMAGE:-bin/vm}
logs=results/vm

for tool in qemu-system-x86_64 mmdebstrap mkfs.ext4; do
	PATH=$PATH:/usr/sbin command -v $tool >/dev/null || {
		echo "$tool is missing: sudo apt install qemu-system-x86 mmdebstrap e2fsprogs" >&2
		exit 1
	}
done
[ -n "$(find "$image/disk" -newer tests/vm/image.sh 2>/dev/null)" ] || tests/vm/image.sh "$image"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/payload" $logs
for version in 1.0.0 1.0.1; do
	VERSION=$version DIST=$work/payload packaging/packages.sh deb:amd64
done
mkdir "$work/release"
git archive e7cc0e9 | tar -x -C "$work/release"
VERSION=0.9.0 DIST=$work/payload "$work/release/packaging/packages.sh" deb:amd64
cp tests/vm/guest.sh "$work/payload"

for scenario; do
	cp "tests/vm/$scenario.sh" "$work/payload/scenario.sh"
	tar -cf "$work/payload.tar" -C "$work/payload" .
	echo "== $scenario (the guest's console goes to $logs/$scenario.console)"
	# Software emulation works everywhere. With -icount an instruction takes a nanosecond of the
	# guest's time, however slow or busy the host is. The second serial port has the test's output.
	timeout --foreground 40m qemu-system-x86_64 -accel tcg -icount shift=0 -m 1G -nic none -nodefaults -display none -no-reboot \
		-kernel "$image/vmlinuz" -initrd "$image/initrd" \
		-append "root=/dev/vda rw console=ttyS0 panic=-1 mitigations=off net.ifnames=0 systemd.wants=guest-test.service" \
		-drive "file=$image/disk,format=raw,if=virtio,snapshot=on" \
		-drive "file=$work/payload.tar,format=raw,if=virtio,readonly=on" \
		-device virtio-rng-pci -serial "file:$logs/$scenario.console" -serial stdio </dev/null | tee "$logs/$scenario.log"
	grep -q '^PASS' "$logs/$scenario.log"
done
