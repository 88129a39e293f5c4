# The .deb and the .rpm. scripts/packages runs nfpm in a tree that
# scripts/install has filled.
name: meshrank
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
maintainer: The meshrank authors
homepage: https://github.com/meshrank/meshrank
license: MIT
description: |-
  Babel mesh routing daemon that ranks next hops by radio readings
  meshrankd routes IPv4 and IPv6 across 802.11 meshes, cables and tunnels. It
  speaks Babel (RFC 8966), and chooses among loop-free routes by signal, queue
  length, link rate and path cost. meshrankctl shows what it does and why.
suggests:
  - iw
contents:
  - { src: usr/bin/*, dst: /usr/bin/ }
  - { src: usr/lib/systemd/system/*, dst: /usr/lib/systemd/system/ }
  - { src: usr/lib/sysusers.d/*, dst: /usr/lib/sysusers.d/ }
  - { src: usr/share/man/man1/*, dst: /usr/share/man/man1/ }
  - { src: usr/share/man/man5/*, dst: /usr/share/man/man5/ }
  - { src: usr/share/man/man8/*, dst: /usr/share/man/man8/ }
  - { src: usr/share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/ }
  - { src: usr/share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: usr/share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb }
  - { src: usr/share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm }
  - { src: usr/share/doc/meshrank, dst: /usr/share/doc/meshrank, type: tree }
  - { dst: /etc/meshrank, type: dir }
  - { src: etc/meshrank/meshrankd.toml, dst: /etc/meshrank/meshrankd.toml, type: config|noreplace }
scripts:
  postinstall: packaging/hooks/postinstall
  preremove: packaging/hooks/preremove
  postremove: packaging/hooks/postremove
