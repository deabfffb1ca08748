# shellcheck shell=bash
# ufw and firewalld drop a new access point's traffic in tables of their own.
# doctor must name the table, and the commands that it prints must mend it.
. ./guest.sh

# mend TABLE runs doctor's remedies.
mend() {
	not online
	pemi-router doctor --json >findings.json && return 1
	jq -r '.findings[] | select(.level == "fail") | .message' findings.json >messages
	cat messages
	for what in DHCP DNS QUIC; do
		grep -q "table $1, .* drops .*$what" messages
	done
	jq -r '[.findings[] | select(.level == "fail") | .remedy | gsub("sudo "; "")] | unique[]' findings.json | bash -ex
	pemi-router doctor
	eventually online
}

build_network
install_package 1.0.0
printf '%s\n' '[ap]' 'ssid = "firewalls"' 'passphrase = "12345678"' 'security = "wpa2+wpa3"' >$config
chmod 600 $config
systemctl start pemi-router
eventually status_has '.lans[0].attached and .warnings == []'
join 'ssid="firewalls"' 'psk="12345678"' scan_freq=2437
eventually online

step "A rule set that is saved meanwhile loads now, and at boot"
{ echo flush ruleset; nft list ruleset; } >saved.nft
nft -f saved.nft
unshare --net nft -f saved.nft
eventually online

step ufw
ufw --force enable
mend 'ip filter'
ufw disable

step firewalld
systemctl start firewalld
eventually firewall-cmd --state
mend 'inet firewalld'
