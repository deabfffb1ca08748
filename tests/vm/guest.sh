# shellcheck shell=bash
# What the scenarios share. It runs inside the guest, which is the router:
#
#   client (wlan1) ))) wlan0 [router] wan0 --- server
#
# The client and the server are network namespaces. The server has no route to the LAN.
set -eu
exec 2>&1

# shellcheck disable=SC2034 # the scenarios use it
config=/etc/pemi-router/pemi-router.toml
server=198.51.100.2

step() { printf '\n[%3ds] %s\n' "$SECONDS" "$*"; }

finish() {
	set +e
	if [ "$1" = 0 ]; then
		echo PASS
	else
		journalctl --no-pager -o cat -u pemi-router | uniq | tail -n 30
		tail -n 8 ./*.log
		ip -brief address
		in_client ip -brief address
		echo "FAIL: $2"
	fi
	sleep 1 # for the serial port
}
trap 'finish $? "$BASH_COMMAND"' EXIT

# not COMMAND... is `!`, which `set -e` would overlook.
not() { ! "$@"; }

# eventually COMMAND... polls for up to a minute.
eventually() {
	local deadline=$((SECONDS + 60))
	until "$@" >/dev/null 2>&1; do
		((SECONDS < deadline)) || { echo "never true: $*"; return 1; }
		sleep 0.5
	done
}

# says PATTERN COMMAND... checks the output, whatever the exit status.
says() {
	local output
	output=$("${@:2}" 2>&1) || true
	grep -E -- "$1" <<<"$output" || { printf '%s\nwanted: %s\n' "$output" "$1"; return 1; }
}

in_client() { ip netns exec client "$@"; }
in_server() { ip netns exec server "$@"; }
# jq 1.6 passes an empty input, as from a router that does not answer, unless asked to read one.
status_has() { pemi-router status --json | jq -en "input | $1" >/dev/null; }
radio_state() { nmcli -g GENERAL.STATE device show wlan0; }

# host_state prints all that the router must leave as it found it.
host_state() {
	ip -4 -brief address | awk '{print $1, $3}'
	ip -4 route
	ip rule
	nft list ruleset
	sysctl -a --pattern 'net.ipv[46].*(forward|accept_r)' 2>/dev/null
	iw reg get | grep country
	iw dev | grep type
	nmcli -g GENERAL.NM-MANAGED device show wlan0
}

build_network() {
	printf '[main]\ndns=none\n[keyfile]\nunmanaged-devices=interface-name:wlan1\n' >/etc/NetworkManager/conf.d/test.conf
	eventually nmcli general reload
	modprobe mac80211_hwsim radios=2
	ip netns add client
	ip netns add server
	udevadm settle
	iw phy phy1 set netns name client
	add_uplink wan0 198.51.100
	ip route add default via $server metric 100
	in_server ip link set lo up
	rm -f /etc/resolv.conf
	echo "nameserver $server" >/etc/resolv.conf
	mkdir -p /etc/netns/client www
	touch /etc/netns/client/resolv.conf
	in_server dnsmasq --conf-file=/dev/null --pid-file= --no-resolv --no-hosts --local=/#/ --host-record=video.test,$server
	eventually says disconnected radio_state
}

# add_uplink NAME NET joins the router, at NET.1, to the server, at NET.2.
add_uplink() {
	ip link add "$1" type veth peer name "$1" netns server
	ip address add "$2.1/24" dev "$1"
	in_server ip address add "$2.2/24" dev "$1"
	ip link set "$1" up
	in_server ip link set "$1" up
}

install_package() { dpkg -i "pemi-router_$1-1_amd64.deb" >>dpkg.log; }

# join OPTION... associates with the network that the options describe, and takes a lease.
join() {
	printf '%s\n' ctrl_interface=/run/test/wpa 'network={' "$@" '}' >wpa.conf
	in_client wpa_supplicant -B -i wlan1 -c wpa.conf -f "$PWD/wpa.log"
	eventually joined
	cat >lease.sh <<-'SCRIPT'
		#!/bin/sh
		[ "$1" = bound ] || exit 0
		ip address replace "$ip/$mask" dev "$interface"
		ip route replace default via "$router"
		echo "nameserver $dns" >/etc/resolv.conf
	SCRIPT
	install lease.sh /usr/local/bin/lease
	in_client busybox udhcpc -i wlan1 -s /usr/local/bin/lease -x hostname:phone -t 10 -nq
}

wpa() { in_client wpa_cli -p /run/test/wpa -i wlan1 "$@"; }
joined() { says wpa_state=COMPLETED wpa status; }
online() { in_client getent ahostsv4 video.test && in_client busybox ping -c 1 -W 2 $server; }

leave() {
	wpa terminate >/dev/null
	eventually not wpa ping
	in_client ip address flush dev wlan1
}

# wifi LINE... writes a config for our access point.
wifi() { printf '%s\n' '[ap]' 'ssid = "faults"' 'passphrase = "a|id=b #c\"d"' "$@" >$config; }

up() {
	pemi-router up >>router.log 2>&1 &
	router=$!
	eventually status_has '.lans[0].attached'
}

down() {
	pemi-router down
	wait $router
}
