version: "2"
linters:
  default: standard
  enable: [depguard, errorlint, misspell, nilerr, unconvert, unparam, usestdlibvars]
  settings:
    # Imports point one way; see docs/architecture.md.
    depguard:
      rules:
        engine:
          files: ["${base-path}/engine/**", "!$test"]
          allow: [$gostd, github.com/pemi-router/pemi-router/engine]
        netstack:
          files: ["${base-path}/netstack/**"]
          deny:
            - {pkg: github.com/pemi-router/pemi-router/engine, desc: netstack knows nothing of verdicts}
            - {pkg: github.com/pemi-router/pemi-router/router, desc: the router imports netstack}
        shipped:
          files: ["${base-path}/{cmd/pemi-router,netstack,router}/**", "!$test"]
          deny:
            - {pkg: github.com/pemi-router/pemi-router/tests, desc: the router never sees the lab}
            - {pkg: github.com/quic-go, desc: the router has no QUIC stack}
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
