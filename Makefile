# The targets are described in docs/lab.md.
export CGO_ENABLED := 0

GO       ?= go
FUZZTIME ?= 1m
LINT     ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build test lint fuzz demo peers

build:
	$(GO) build -o bin/ ./cmd/...

# End-to-end tests run binaries that Go's test cache does not know of.
test:
	$(GO) test -count=1 ./...

demo: build
	@bin/pemi-lab demo

# The QUIC stacks and browsers that only `pemi-lab bench` uses.
peers:
	tests/peers/install bin

lint:
	$(GO) vet ./...
	$(LINT) run ./...

# Go fuzzes one target at a time.
fuzz:
	@set -e; for package in $$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...); do \
		targets=$$($(GO) test -list '^Fuzz' $$package); \
		for target in $$(echo "$$targets" | grep '^Fuzz'); do \
			echo "== $$package $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done
