#!/bin/sh
# Builds the guest's disk, kernel and initrd from Debian's packages into a folder.
# The guest has Debian's own kernel and systemd, NetworkManager to borrow the radio
# from, firewalls to get in the way, and what the test's client and server need. At
# boot it unpacks the tar file on its second disk and runs scenario.sh from it.
set -eu

out=$1
packages=linux-image-amd64,systemd-sysv,udev,dbus,kmod,procps,iproute2,nftables,iw,rfkill,wireless-regdb
packages=$packages,network-manager,hostapd,dnsmasq-base,wpasupplicant,busybox,ngtcp2-client,ngtcp2-server,jq
packages=$packages,openssl,apparmor,ufw,firewalld

[ "$(id -u)" = 0 ] || { echo "building the VM's image needs root: use sudo" >&2; exit 1; }
mkdir -p "$out"
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

# shellcheck disable=SC2016 # mmdebstrap expands $1 in its hooks
mmdebstrap --variant=apt --architectures=amd64 --include="$packages" \
	--essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"
		echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"
		printf "virtio_pci\nvirtio_blk\next4\ncrc32c_generic\n" >"$1/etc/initramfs-tools/modules"' \
	bookworm "$root"

systemctl --root="$root" --quiet disable firewalld apparmor
echo guest >"$root/etc/hostname"
cat >"$root/etc/systemd/system/guest-test.service" <<'UNIT'
[Unit]
After=multi-user.target
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
Type=oneshot
RuntimeDirectory=test
WorkingDirectory=/run/test
ExecStart=tar -xf /dev/vdb
ExecStart=bash scenario.sh
StandardOutput=tty
TTYPath=/dev/ttyS1
UNIT

cp "$root"/boot/vmlinuz-* "$out/vmlinuz"
cp "$root"/boot/initrd.img-* "$out/initrd"
rm -f "$out/disk.part"
mkfs.ext4 -q -d "$root" "$out/disk.part" 2G
mv "$out/disk.part" "$out/disk"
