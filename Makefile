GO ?= go
GOLANGCI_LINT_VERSION := v2.15.0
NFPM_VERSION := v2.45.2

# Tools are built once for each pinned version.
TOOLS ?= $(shell $(GO) env GOPATH)/mvpnlab-tools
GOLANGCI_LINT ?= $(TOOLS)/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
NFPM ?= $(TOOLS)/nfpm-$(NFPM_VERSION)/nfpm

# A release takes its version from the latest tag, such as v1.2.3. Packages allow no dash in one.
VERSION ?= $(or $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-/+/g'),0.0.0+$(or $(shell git rev-parse --short HEAD 2>/dev/null),unknown))
DIST ?= dist
DIST_FLAGS ?= -trimpath
ARCHES ?= amd64 arm64
PLATFORMS ?= $(ARCHES:%=linux-%) darwin-amd64 darwin-arm64 windows-amd64
RELEASE = -ldflags '-s -w -X main.release=$(VERSION)'

# The packages that hold protocol state run under the race detector.
RACE_PACKAGES := ^mvpnlab/internal/(proto/.*|dataplane/forward|router|router/control)$$

.PHONY: build test lint vet-portable tools dist binaries packages nfpm clean

# Static, so that the same file runs in a container image that holds nothing else.
build:
	CGO_ENABLED=0 $(GO) build -o mvpnlab ./cmd/mvpnlab

# The race detector needs cgo. Without a C compiler every test still runs, but without the detector.
test:
	@set -e; packages=$$($(GO) list ./...); race=-race; \
	if [ "$$($(GO) env CGO_ENABLED)" != 1 ] || ! command -v "$$($(GO) env CC)" >/dev/null; then \
		echo "no C compiler: testing without the race detector"; race=; \
	fi; \
	status=0; \
	$(GO) test $(TESTFLAGS) $$race $$(echo "$$packages" | grep -E '$(RACE_PACKAGES)') || status=1; \
	CGO_ENABLED=0 $(GO) test -timeout 30m $(TESTFLAGS) $$(echo "$$packages" | grep -vE '$(RACE_PACKAGES)') || status=1; \
	exit $$status

lint: export CGO_ENABLED = 0
lint: $(GOLANGCI_LINT)
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .) && test -z "$$unformatted" || { echo "needs gofmt: $$unformatted"; exit 1; }
	$(GO) vet ./...
	$(GOLANGCI_LINT) run

# Each system compiles every dependency again, which is too slow for every change.
vet-portable:
	GOOS=darwin $(GO) vet ./...
	GOOS=windows $(GO) vet ./...

tools: export CGO_ENABLED = 0
tools: $(GOLANGCI_LINT) $(NFPM)

dist: binaries packages
	cd '$(DIST)' && sha256sum mvpnlab* >SHA256SUMS

binaries:
	set -e; for platform in $(PLATFORMS); do \
		export GOOS=$${platform%-*} GOARCH=$${platform#*-} CGO_ENABLED=0; \
		$(GO) build $(DIST_FLAGS) $(RELEASE) -o '$(DIST)'/mvpnlab-$$platform$$($(GO) env GOEXE) ./cmd/mvpnlab; \
	done

packages: binaries nfpm
	set -e; stage=$$(mktemp -d); trap 'rm -rf "$$stage"' EXIT; dist=$$(cd '$(DIST)' && pwd); \
	CGO_ENABLED=0 $(GO) run $(DIST_FLAGS) $(RELEASE) -tags manual ./cmd/mvpnlab "$$stage"; \
	cp LICENSE packaging/* "$$stage"; cd "$$stage"; gzip -9n man/*; \
	for arch in $(ARCHES); do \
		cp "$$dist/mvpnlab-linux-$$arch" mvpnlab; \
		for format in deb rpm; do ARCH=$$arch VERSION='$(VERSION)' $(NFPM) package --packager $$format --target "$$dist"; done; \
	done

nfpm: $(NFPM)

clean:
	rm -rf mvpnlab dist

$(GOLANGCI_LINT):
	GOBIN=$(@D) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(NFPM):
	GOBIN=$(@D) $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

# Random histories on random topologies. A failure prints a lab file that reproduces it.
SEED ?= 100
SEEDS ?= 300
.PHONY: soak
soak:
	CGO_ENABLED=0 $(GO) test ./e2e -count 1 -timeout 0 -run TestRandomHistory $(TESTFLAGS) -seed $(SEED) -seeds $(SEEDS)

# Examples with the race detector in the command, the supervisor and every router. It needs a C compiler.
.PHONY: race
race:
	CGO_ENABLED=0 $(GO) test ./e2e -count 1 -timeout 30m -run TestExamplesPassUnderTheRaceDetector $(TESTFLAGS) -race-binary

# Labelled packets through other implementations, and netem. It needs Debian's user-mode-linux, kmod, frr, iproute2 and
# tshark. The tests with freeRtr need java, and the path of its rtr.jar in FREERTR_JAR. A test skips without its programs.
.PHONY: interop
interop:
	CGO_ENABLED=0 $(GO) test ./e2e -count 1 -v -parallel 1 -timeout 30m -run 'TestLinux|TestFreeRtr' $(TESTFLAGS) -interop

# Every fuzz target in turn. A finding is saved under the package's testdata/fuzz, where it is a test from then on.
FUZZTIME ?= 2m
.PHONY: fuzz
fuzz:
	@status=0; for file in $$(grep -rl '^func Fuzz' --include '*_test.go' .); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\).*/\1/p' $$file); do \
			echo "$$target in $$(dirname $$file)"; \
			$(GO) test $$(dirname $$file) -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $(FUZZFLAGS) || status=1; \
		done; \
	done; exit $$status

# The figures of docs/performance.md. ROWS picks some of them, as in ROWS='ring flow'.
RUNS ?= 3
.PHONY: bench
bench: build
	CGO_ENABLED=0 $(GO) run ./bench -runs $(RUNS) $(ROWS)
