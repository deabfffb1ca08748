# Read by packages.sh, in a folder that holds a binary for each architecture and,
# under root/, what install.sh lays out.
name: pemi-router
arch: ${ARCH}
platform: linux
version: ${VERSION}
version_schema: none
release: "1"
section: net
priority: optional
maintainer: ${MAINTAINER}
homepage: https://github.com/pemi-router/pemi-router
license: MIT
changelog: changelog.yaml
description: |-
  Repair of losses on a Wi-Fi access point's last hop
  pemi-router finds which QUIC and TCP packets the last hop has lost, and sends
  them again before the sender slows down. Neither end needs any change. It
  attaches to an existing hotspot, or runs the whole access point with hostapd
  and dnsmasq.

# Neither recommended package starts a service or touches the network when installed.
overrides:
  deb:
    depends: [passwd]
    recommends: [hostapd, dnsmasq-base, wireless-regdb]
    scripts:
      preinstall: packaging/deb/preinst
      postinstall: packaging/deb/postinst
      preremove: packaging/deb/prerm
      postremove: packaging/deb/postrm
  rpm:
    depends: [/usr/sbin/groupadd]
    recommends: [hostapd, dnsmasq, wireless-regdb]
    scripts:
      postinstall: packaging/rpm/post
      preremove: packaging/rpm/preun
      postremove: packaging/rpm/postun

deb:
  compression: xz
rpm:
  group: System Environment/Daemons
  compression: xz
  buildhost: pemi-router
  signature: {key_file: "${RPM_SIGNING_KEY}"}

# packages.sh appends the rpm's documents, since nfpm marks them only one by one.
contents:
  - {src: "${ARCH}", dst: /usr/bin/pemi-router, expand: true, file_info: {mode: 0755}}
  - {dst: /etc/pemi-router, type: dir}
  - {src: root/usr/share/bash-completion/completions/pemi-router, dst: /usr/share/bash-completion/completions/pemi-router}
  - {src: root/usr/share/fish/vendor_completions.d/pemi-router.fish, dst: /usr/share/fish/vendor_completions.d/pemi-router.fish}
  - {packager: deb, src: root/usr/share/doc/pemi-router, dst: /usr/share/doc/pemi-router, type: tree}

  - {packager: deb, src: root/etc/pemi-router/pemi-router.toml, dst: /usr/share/pemi-router/pemi-router.toml}
  - {packager: deb, src: root/usr/lib/systemd/system/pemi-router.service, dst: /lib/systemd/system/pemi-router.service}
  - {packager: deb, src: root/usr/share/man/man8/pemi-router.8.gz, dst: /usr/share/man/man8/pemi-router.8.gz}
  - {packager: deb, src: root/usr/share/zsh/site-functions/_pemi-router, dst: /usr/share/zsh/vendor-completions/_pemi-router}
  - {packager: deb, src: LICENSE, dst: /usr/share/doc/pemi-router/copyright, file_info: {mode: 0644}}
  - {packager: deb, src: packaging/deb/lintian-overrides, dst: /usr/share/lintian/overrides/pemi-router, file_info: {mode: 0644}}

  - {packager: rpm, src: root/etc/pemi-router/pemi-router.toml, dst: /etc/pemi-router/pemi-router.toml, type: config|noreplace}
  - {packager: rpm, src: root/usr/lib/systemd/system/pemi-router.service, dst: /usr/lib/systemd/system/pemi-router.service}
  - {packager: rpm, src: root/usr/share/man/man8/pemi-router.8.gz, dst: /usr/share/man/man8/pemi-router.8.gz, type: doc}
  - {packager: rpm, src: root/usr/share/zsh/site-functions/_pemi-router, dst: /usr/share/zsh/site-functions/_pemi-router}
  - {packager: rpm, src: LICENSE, dst: /usr/share/licenses/pemi-router/LICENSE, type: licence, file_info: {mode: 0644}}
  - {packager: rpm, dst: /usr/share/licenses/pemi-router, type: dir}
