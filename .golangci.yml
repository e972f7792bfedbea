# The version is pinned in tools/golangci-lint. The rules about PHI are cmd/phicheck's.
version: "2"

run:
  relative-path-mode: gomod

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/ringfence/ringfence]

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - gomoddirectives
    - gosec
    - misspell
    - noctx
    - nolintlint
    - revive
    - rowserrcheck
    - sqlclosecheck
    - unconvert
    - unparam
    - usestdlibvars

  settings:
    misspell:
      ignore-rules: [mosquitto]
    # The import table of docs/architecture.md. In lax mode the longest matching prefix decides.
    depguard:
      rules:
        rings:
          list-mode: lax
          files: ["${base-path}/rings/**"]
          allow:
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/rings
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: rings may import internal alone
        hardware:
          list-mode: lax
          files: ["${base-path}/hardware/**"]
          allow:
            - github.com/ringfence/ringfence/hardware
            - github.com/ringfence/ringfence/internal/
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: hardware may import internal alone
        policy:
          list-mode: lax
          files: ["${base-path}/policy/**"]
          allow:
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/policy
            - github.com/ringfence/ringfence/rings
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: policy may import rings and internal alone
        edge:
          list-mode: lax
          files: ["${base-path}/edge/**"]
          allow:
            - github.com/ringfence/ringfence/edge
            - github.com/ringfence/ringfence/hardware
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/policy
            - github.com/ringfence/ringfence/rings
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: edge may import rings, policy, hardware and internal alone
        workstation:
          list-mode: lax
          files: ["${base-path}/workstation/**"]
          allow:
            - github.com/ringfence/ringfence/hardware
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/policy
            - github.com/ringfence/ringfence/rings
            - github.com/ringfence/ringfence/workstation
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: workstation may import rings, policy, hardware and internal alone
        cloud:
          list-mode: lax
          files: ["${base-path}/cloud/**"]
          allow:
            - github.com/ringfence/ringfence/cloud
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/policy
            - github.com/ringfence/ringfence/rings
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: cloud may import rings, policy and internal alone
        shared:
          list-mode: lax
          files: ["${base-path}/internal/**", "!$test"]
          allow:
            - github.com/ringfence/ringfence/internal/
            - github.com/ringfence/ringfence/policy
            - github.com/ringfence/ringfence/rings
          deny:
            - pkg: github.com/ringfence/ringfence/
              desc: internal may import rings and policy alone, and never a role
        temporal-server:
          list-mode: lax
          files: ["$all", "!${base-path}/workstation/internal/embedded/temporalserver/**"]
          deny:
            - pkg: go.temporal.io/server
              desc: it takes minutes to build; go through workstation/internal/embedded/temporalserver

    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln

    gosec:
      excludes:
        - G104 # errcheck's job
        - G115 # every length in a binary format is a narrowing conversion; fuzzing checks the parsers
        - G304 # opening the files that the operator names is the program's job
        - G703 # the same

    nolintlint:
      require-explanation: true
      require-specific: true

  exclusions:
    rules:
      # A write that matters is closed, and checked, by internal/platform/durable.
      - linters: [errcheck]
        source: '^\s*defer .*\.Close\(\)$'
      # Tests reach loopback alone, and go test ends one that hangs.
      - linters: [noctx]
        path: '_test\.go$|^e2e/'
        text: 'net\.(Listen|Dial)|crypto/tls|net/http'
      # Tests run the judges that they name, on files that they made.
      - linters: [gosec]
        path: '_test\.go$|^internal/testing/(testenv|s3test)/|^e2e/'
        text: '^G(204|301|302|306|404|70[0-9]):'
      # The helpers of tests read as the test's own.
      - linters: [revive, staticcheck]
        source: '^\s*\. "github.com/ringfence/ringfence/.*(/must|/harness|test)"$'
