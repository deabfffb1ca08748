# shellcheck shell=bash
# The package's whole life, as a bare machine's owner lives it.
. ./guest.sh

download() {
	rm -f file
	in_client timeout 90 gtlsclient -q --exit-on-all-streams-close --download=. video.test 443 https://video.test/file >client.log
	cmp file www/file
}

counted() { in_client nft --json list counter netdev loss "$1" | jq '.nftables[1].counter.packets'; }

repairs_show() { download && status_has '.counters.repaired > 0' && (($(counted replaced) * 3 > $(counted lost))); }

remembers_phone() {
	pemi-router history --json | jq -e '.problem == null and any(.spans.day.devices[]; .name == "phone" and .repairs > 0)' >/dev/null
}

step "Linux $(uname -r), $(systemctl --version | head -n 1)"
build_network
head -c 3000000 /dev/urandom >www/file
truncate -s 200M www/endless
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=video.test -keyout key.pem -out cert.pem 2>/dev/null
in_server gtlsserver -q --cc=cubic -d www $server 443 key.pem cert.pem >server.log 2>&1 &
in_server busybox httpd -p 80 -h www
# The bucket, like a wire, splits offloaded bursts. It is no slower, since at a few packets
# a round trip ngtcp2's replies hide a repair from the router.
in_server tc qdisc add dev wan0 root handle 1: netem delay 50ms
in_server tc qdisc add dev wan0 parent 1: tbf rate 10mbit burst 1600 latency 100ms
# The client loses 1%. A QUIC sender never repeats its ciphertext, so a lost packet
# that comes again is the router's copy.
in_client nft -f - <<'RULES'
table netdev loss {
	set holes { typeof @th,160,64; flags dynamic; }
	counter lost {}
	counter replaced {}
	chain radio {
		type filter hook ingress device wlan1 priority 0
		udp sport 443 @th,160,64 @holes delete @holes { @th,160,64 } counter name replaced accept
		udp sport 443 udp length > 1000 numgen random mod 100 < 1 add @holes { @th,160,64 } counter name lost drop
		icmp type echo-request numgen random mod 100 < 1 drop
	}
}
RULES

# The uplink is shaped as SQM does it.
ip link add ifb4wan0 up type ifb
tc qdisc add dev ifb4wan0 root cake bandwidth 100mbit
tc qdisc add dev wan0 ingress
tc filter add dev wan0 parent ffff: matchall action mirred egress redirect dev ifb4wan0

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

step "It downloads over QUIC through loss, which the router repairs and assess finds"
pemi-router assess --json --duration 10m >assess.json 2>assess.log &
assess=$!
sleep 2
eventually repairs_show
echo "copies replaced $(counted replaced) of $(counted lost) lost packets"
sleep 2
kill -TERM $assess
wait $assess
jq -Mc . assess.json
jq -e '.attached == false and (.clients[0] | .name == "phone" and .loss > 0 and .quic_share != 0 and .radio.packets > 1000)' assess.json
pemi-router status
pemi-router flows
says phone pemi-router clients
pemi-router doctor

step "The history has the device, and outlasts a restart"
eventually remembers_phone
systemctl restart pemi-router
eventually status_has '.lans[0].attached and .warnings == []'
remembers_phone
pemi-router history
wpa reassociate
eventually online
eventually repairs_show

step "The radio's counters are in clients and in the metrics"
says 'Radio: signal -[0-9]+ dBm, rate [0-9.]+ Mbit/s, frames [1-9]' pemi-router clients
says '^pemi_station_signal_dbm' busybox wget -qO- http://127.0.0.1:7364/metrics

step "A helped flow gives way to an unhelped TCP download on the full uplink"
sed -i '/^\[repair\]/a tcp = false' $config
pemi-router reload
pemi-router trace --output trace.jsonl 2>trace.log &
busy=$!
ip netns exec client gtlsclient -q video.test 443 https://video.test/endless >client.log &
busy="$busy $!"
eventually grep -q '"repaired"' trace.jsonl
not grep -q '"crowded"' trace.jsonl
ip netns exec client busybox wget -qO /dev/null http://video.test/endless &
busy="$busy $!"
eventually grep -q '"crowded":true' trace.jsonl
# shellcheck disable=SC2086 # one word for each process
kill $busy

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
eventually in_client busybox ping -c 1 -W 2 192.0.2.1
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
remembers_phone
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
