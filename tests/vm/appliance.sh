# shellcheck shell=bash
# The package's whole life, as a bare machine's owner lives it.
. ./guest.sh

download() {
	rm -f file
	in_client timeout 90 gtlsclient -q --exit-on-all-streams-close --download=. video.test 443 https://video.test/file >client.log
	cmp file www/file
}

step "Linux $(uname -r), $(systemctl --version | head -n 1)"
build_network
head -c 2000000 /dev/urandom >www/file
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=video.test -keyout key.pem -out cert.pem 2>/dev/null
in_server gtlsserver -q --cc=cubic -d www $server 443 key.pem cert.pem >server.log 2>&1 &
# An uplink slow enough for an emulated CPU, and 2% loss on the way to the client.
in_server tc qdisc add dev wan0 root handle 1: netem delay 100ms
in_server tc qdisc add dev wan0 parent 1: tbf rate 2mbit burst 1600 latency 500ms # which, like a wire, splits offloaded bursts
in_client nft -f - <<'RULES'
table netdev loss {
	chain radio { type filter hook ingress device wlan1 priority 0; udp sport 443 numgen random mod 100 < 2 counter drop; icmp type echo-request numgen random mod 100 < 2 drop; }
}
RULES

step "Installing leaves the network alone"
host_state >before
install_package 1.0.0
not systemctl is-active pemi-router
host_state | diff before -

step "init writes a private config, and the service starts with it"
ssid=$'Café "x"; #1\nwpa=0'
pemi-router init --country DE --ssid "$ssid" >init.log
[ "$(stat -c %a $config)" = 600 ]
passphrase=$(sed -n 's/^Passphrase: //p' init.log)
pemi-router doctor
systemctl enable --now pemi-router
eventually status_has '.lans[0].attached and .warnings == []'
says unmanaged radio_state
says 'country DE' iw reg get

step "A client joins, takes a lease and resolves a name"
join "ssid=$(printf %s "$ssid" | od -An -tx1 | tr -d ' \n')" "psk=\"$passphrase\"" scan_freq=2437
says $server in_client getent ahostsv4 video.test

step "It downloads over QUIC through loss, and assess finds that loss"
pemi-router assess --json --duration 10m >assess.json &
assess=$!
sleep 2
download
sleep 2
kill -TERM $assess
wait $assess
jq -c . assess.json
jq -e '.attached == false and (.clients[0] | .name == "phone" and .loss > 0 and .quic_share != 0 and .radio.packets > 1000)' assess.json
says 'packets [1-9]' in_client nft list table netdev loss
pemi-router status
pemi-router flows
says phone pemi-router clients
status_has '.counters.copies > 0'
repaired=$(pemi-router status --json | jq .counters.repaired)
pemi-router doctor

step "The radio's counters are in clients and in the metrics"
says 'Radio: signal -[0-9]+ dBm, rate [0-9.]+ Mbit/s, frames [1-9]' pemi-router clients
says '^pemi_station_signal_dbm' busybox wget -qO- http://127.0.0.1:7364/metrics

step "Only root and the group may change anything"
useradd guest
useradd --groups pemi-router operator2
runuser -u guest -- pemi-router status >/dev/null
says 'only root' runuser -u guest -- pemi-router down
runuser -u operator2 -- pemi-router reload
systemctl reload pemi-router

step "hostapd is killed, and comes back"
hostapd=$(pgrep --parent "$(systemctl show -P MainPID pemi-router)" hostapd)
kill -KILL "$hostapd"
eventually says 'hostapd ended' journalctl -u pemi-router
eventually says 'channel 6' iw dev wlan0 info
wpa reassociate
eventually online

step "NAT follows the default route"
add_uplink wan1 203.0.113
ip route add default via 203.0.113.2 metric 10
in_server ip address add 192.0.2.1/32 dev lo
in_client busybox ping -c 1 -W 5 192.0.2.1
eventually says uplink=wan1 journalctl -u pemi-router
ip link delete wan1

step "The watchdog replaces a frozen router"
kill -STOP "$(systemctl show -P MainPID pemi-router)"
eventually online
eventually says '^1$' systemctl show -P NRestarts pemi-router
eventually status_has '.lans[0].attached and .warnings == []'

step "An upgrade keeps the config and restarts the service"
cp $config kept.toml
install_package 1.0.1
cmp $config kept.toml
eventually status_has '.version == "1.0.1" and .lans[0].attached and .warnings == []'
wpa reassociate
eventually online

step "No secret is in the log or on a command line"
{ journalctl -u pemi-router -o cat; ps -o args -C pemi-router,hostapd,dnsmasq; } >seen
not grep -e "$passphrase" -e Caf seen

step "Purging leaves nothing"
leave
dpkg --purge pemi-router >>dpkg.log
host_state | diff before -
not pgrep hostapd
not getent group pemi-router
not says . find /etc /usr /var /run -xdev -name '*pemi*' -not -path '/run/test/*' -not -path '/run/systemd/*' >/dev/null

step "status had shown repairs"
[ "$repaired" -gt 0 ]
