# shellcheck shell=bash
# Radios that cannot serve, other kinds of network, and a hotspot that is not ours.
. ./guest.sh

# refused PATTERN checks that `up` fails for that cause, and leaves the host as it was.
refused() {
	host_state >before
	says "$1" timeout 60 pemi-router up
	host_state | diff before -
}

build_network
install_package 1.0.0

step "No hotspot"
refused 'no interface is in AP mode.*wlan0'

step "rfkill"
wifi
rfkill block 0
eventually says disabled nmcli radio wifi
refused 'wlan0 is switched off by rfkill: run .sudo nmcli radio wifi on'
says 'FAIL +radio .*rfkill' pemi-router doctor
nmcli radio wifi on
eventually says disconnected radio_state

step "No country, and so a channel on which the radio may only listen"
wifi 'channel = 13'
says 'WARN +country' pemi-router doctor
refused 'may only listen on channel 13 \(no-IR\) while no country is set \(hostapd: .*13'

step "A channel that the country forbids"
wifi 'channel = 13' 'country = "US"'
refused 'cannot use channel 13 in country US \(hostapd: '

step "One radio for both the uplink and the access point"
wifi
nmcli device set wlan0 managed no
sleep 2
ip link set wlan0 up
ip route replace default dev wlan0 metric 100
refused "wlan0 is this host's only uplink"
ip route replace default via $server metric 100
nmcli device set wlan0 managed yes

step "AppArmor denies hostapd its generated file"
echo 'profile hostapd /usr/sbin/hostapd { capability, network, /** mr, deny /run/pemi-router/** r, }' >profile
apparmor_parser --quiet --add profile
refused 'AppArmor.*hostapd: Could not open configuration file'
apparmor_parser --quiet --remove profile

step "WPA3 at 5 GHz and 80 MHz; clients stay online when the router is killed"
wifi 'security = "wpa3"' 'band = 5' 'width = 80' 'channel = 40' 'country = "DE"'
host_state >before
up
says 'channel 40 .*width: 80 MHz' iw dev wlan0 info
join 'ssid="faults"' 'psk="a|id=b #c"d"' key_mgmt=SAE ieee80211w=2 scan_freq=5200
kill -KILL $router
wpa reassociate
sleep 3
eventually joined
eventually online
leave
pemi-router cleanup
not pgrep hostapd
host_state | diff before -

step "The router finds NetworkManager's hotspot and attaches"
: >$config
systemctl start pemi-router
status_has '.warnings[0].code == "no-hotspot"'
eventually says disconnected radio_state
nmcli device wifi hotspot ifname wlan0 ssid theirs password 12345678 band bg channel 1
eventually status_has '.lans[0].attached and .warnings == []'
systemctl stop pemi-router
up
join 'ssid="theirs"' 'psk="12345678"' scan_freq=2412
in_client busybox nslookup -type=a video.test $server
status_has '.counters.forwarded >= 2'
pemi-router doctor
down
wifi
refused 'wlan0 already runs a hotspot'
