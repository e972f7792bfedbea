# For nfpm, in the folder that the pack script lays out.
name: ringfence
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: science
maintainer: The Ringfence project
description: Workstation, cloud worker and commands that keep patient identity in the clinic
license: Apache-2.0
depends: [passwd]
recommends: [fuse3]
suggests: [heif-thumbnailer, libgdcm-tools, poppler-utils, tesseract-ocr]
umask: 0o022
contents:
  - {src: ringfence, dst: /usr/bin/ringfence, file_info: {mode: 0o755}}
  - {src: completions/ringfence.bash, dst: /usr/share/bash-completion/completions/ringfence}
  - {src: completions/ringfence.zsh, dst: /usr/share/zsh/vendor-completions/_ringfence}
  - {src: completions/ringfence.fish, dst: /usr/share/fish/vendor_completions.d/ringfence.fish}
  - {src: ringfenced, dst: /usr/bin/ringfenced, file_info: {mode: 0o755}}
  - {src: completions/ringfenced.bash, dst: /usr/share/bash-completion/completions/ringfenced}
  - {src: completions/ringfenced.zsh, dst: /usr/share/zsh/vendor-completions/_ringfenced}
  - {src: completions/ringfenced.fish, dst: /usr/share/fish/vendor_completions.d/ringfenced.fish}
  - {src: deploy/systemd/ringfence-workstation.service, dst: /lib/systemd/system/ringfence-workstation.service}
  - {src: deploy/systemd/ringfence-cloud.service, dst: /lib/systemd/system/ringfence-cloud.service}
  - {src: LICENSE, dst: /usr/share/doc/ringfence/copyright}
  - {src: THIRD-PARTY, dst: /usr/share/doc/ringfence/THIRD-PARTY}
  - {src: docs, dst: /usr/share/doc/ringfence/docs, type: tree}
  - {src: README.md, dst: /usr/share/doc/ringfence/README.md}
  - {src: deploy, dst: /usr/share/doc/ringfence/deploy, type: tree}
scripts:
  postinstall: deploy/packages/postinst
  preremove: deploy/packages/prerm
