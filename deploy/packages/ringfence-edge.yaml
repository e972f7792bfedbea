# For nfpm, in the folder that the pack script lays out.
name: ringfence-edge
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: science
maintainer: The Ringfence project
description: Captures a clinic's images and readings into an encrypted spool
license: Apache-2.0
depends: [passwd]
# tpm2-tools brings the libraries that systemd-cryptenroll loads, whose names change with each Debian.
recommends: [cryptsetup-bin, e2fsprogs, tpm2-tools]
umask: 0o022
contents:
  - {src: ringfence-edge, dst: /usr/bin/ringfence-edge, file_info: {mode: 0o755}}
  - {src: completions/ringfence-edge.bash, dst: /usr/share/bash-completion/completions/ringfence-edge}
  - {src: completions/ringfence-edge.zsh, dst: /usr/share/zsh/vendor-completions/_ringfence-edge}
  - {src: completions/ringfence-edge.fish, dst: /usr/share/fish/vendor_completions.d/ringfence-edge.fish}
  - {src: deploy/systemd/ringfence-edge.service, dst: /lib/systemd/system/ringfence-edge.service}
  - {src: deploy/systemd/ringfence-edge-volume.service, dst: /lib/systemd/system/ringfence-edge-volume.service}
  - {src: LICENSE, dst: /usr/share/doc/ringfence-edge/copyright}
  - {src: THIRD-PARTY, dst: /usr/share/doc/ringfence-edge/THIRD-PARTY}
  - {src: docs, dst: /usr/share/doc/ringfence-edge/docs, type: tree}
  - {src: hardware/README.md, dst: /usr/share/doc/ringfence-edge/hardware/README.md}
  - {src: hardware/provision, dst: /usr/sbin/ringfence-edge-provision, file_info: {mode: 0o755}}
scripts:
  postinstall: deploy/packages/postinst
  preremove: deploy/packages/prerm
