# The targets are described in docs/lab.md.
export CGO_ENABLED := 0

GO       ?= go
FUZZTIME ?= 1m
SOAKTIME ?= 5m
GOLANGCI ?= $(GO) run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build generate root test lint lint-peers fuzz demo figures peers soak

build:
	$(GO) build -o bin/ ./cmd/...
	@[ -z "$$SUDO_UID" ] || chown -R "$$SUDO_UID:$$SUDO_GID" bin

# Compiles the BPF programs, whose objects are committed. It needs clang.
generate:
	$(GO) generate ./netstack/steer/...

# sudo's own PATH may lack Go.
root:
	@[ "$$(id -u)" = 0 ] || { echo 'This needs root, for network namespaces and BPF. Run:'; \
		echo '  sudo env "PATH=$$PATH" make $(MAKECMDGOALS)'; exit 1; } >&2

# End-to-end tests run binaries that Go's test cache does not know of. Those that
# cannot run here note their reasons in PEMI_SKIPS.
test: root
	@tests/install-tools || echo "The tests that lack a program will be skipped." >&2
	@export PEMI_SKIPS="$$(mktemp)"; trap 'rm -f "$$PEMI_SKIPS"' EXIT; \
	(set -x; $(GO) test -count=1 ./...); status=$$?; \
	sort "$$PEMI_SKIPS" | uniq -c | sed -E 's/^ *([0-9]+)/Skipped \1 of the end-to-end tests:/'; \
	exit $$status

soak: root
	$(GO) test -count=1 -v -timeout 0 ./tests/soak -length $(SOAKTIME)

demo: root build
	@bin/pemi-lab demo

figures: root build
	tests/install-tools ngtcp2-client ngtcp2-server caddy
	bin/pemi-lab figures

# The QUIC stacks and browsers that only `pemi-lab bench` uses.
peers:
	tests/peers/install bin

lint:
	$(GO) vet ./...
	$(GOLANGCI) run ./...

lint-peers:
	cd tests/peers && cargo fmt --check && cargo clippy --release --locked -- -D warnings

# Go fuzzes one target at a time, and would spend a minute shrinking each find.
fuzz:
	@set -e; for package in $$($(GO) list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...); do \
		targets=$$($(GO) test -list '^Fuzz' $$package); \
		for target in $$(echo "$$targets" | grep '^Fuzz'); do \
			echo "== $$package $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x $$package; \
		done; \
	done

# The targets from here on are described in docs/install.md.
.PHONY: install uninstall package packages test-arm test-vm

# A file target, so that `sudo make install` after `make build` needs no Go.
bin/pemi-router: go.mod $(shell find cmd/pemi-router engine netstack router -type f ! -name '*_test.go')
	$(GO) build -o $@ ./cmd/pemi-router
	@touch $@

install: bin/pemi-router
	packaging/install.sh $<

uninstall:
	packaging/install.sh --remove

# The package for this host alone.
package:
	packaging/packages.sh host

packages:
	packaging/packages.sh

# qemu-user cannot do what the tests under tests/ ask of the kernel.
SHIPPED := ./cmd/pemi-router/... ./engine/... ./netstack/... ./router/...
test-arm:
	GOARCH=arm64 $(GO) test -timeout 30m -trimpath -exec qemu-aarch64 $(SHIPPED)
	GOARCH=arm GOARM=6 $(GO) test -timeout 30m -trimpath -exec qemu-arm $(SHIPPED)

test-vm:
	tests/vm/run.sh
