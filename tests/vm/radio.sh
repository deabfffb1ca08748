# shellcheck shell=bash
# An upgrade from the latest release, IPv6, and all that the radio can do.
. ./guest.sh

hostapd_has() { says "$1" cat /run/pemi-router/control.ap/hostapd.conf; }
healthy() { status_has '.lans[0].attached and .warnings == []'; }

build_network
ip address add 2001:db8::1/64 dev wan0 nodad
in_server ip address add 2001:db8::2/64 dev wan0 nodad
ip route add default via 2001:db8::2

step "An upgrade from the latest release keeps the config and a running service"
install_package 0.9.0
wifi 'country = "DE"'
cp $config kept.toml
systemctl enable --now pemi-router
eventually healthy
install_package 1.0.0
cmp $config kept.toml
eventually status_has '.version == "1.0.0" and .lans[0].attached and .warnings == []'
hostapd_has '^ieee80211ax=1'
not says 'cannot read the interfaces' journalctl -u pemi-router >/dev/null

step "A client gets IPv6"
join 'ssid="faults"' 'psk="a|id=b #c"d"' scan_freq=2437
eventually in_client busybox ping -c 1 -W 2 2001:db8::2
says ' fd' in_client ip -6 -brief address show wlan1

step "The radio stops beaconing, and the network comes back"
iw dev wlan0 ap stop
eventually says 'no longer on the air' journalctl -u pemi-router
eventually says 'ssid faults' iw dev wlan0 info
wpa reassociate
eventually online
leave
systemctl stop pemi-router

step "A block that the country allows only half of"
wifi 'country = "US"' 'band = 5' 'width = 160' 'channel = 149'
up
eventually status_has '[.warnings[].code] == ["channel-narrowed"]'
says 'channel 149 .*width: 80 MHz' iw dev wlan0 info
hostapd_has '^vht_capab=.*SHORT-GI-80'
down

step "6 GHz"
wifi 'country = "DE"' 'band = 6' 'width = 80' 'security = "wpa3"'
up
eventually healthy
says 'channel 37 .6135 MHz., width: 80 MHz' iw dev wlan0 info
down
