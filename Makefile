# Run "make help" for the targets.
GO      ?= go
PREFIX  ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
FUZZTIME ?= 30s
ARCHES  ?= $(or $(GOARCH),amd64 arm64)

export CGO_ENABLED := 0
export PATH := $(CURDIR)/bin/tools:$(PATH)
# Tests that read the public test files skip where there are none.
export RINGFENCE_SHARED ?= $(abspath $(wildcard ../shared))
# The property tests try the same cases every time, unless another seed is given.
export RAPID_SEED ?= 1
# Folder names reach the shell through the environment, so that any name stays a name.
export INPUT DIR

MODULE   := github.com/ringfence/ringfence
LDFLAGS  := -s -w -X $(MODULE)/internal/platform/cli.Version=$(VERSION)
PROGRAMS := ringfence ringfence-edge ringfenced
MAINS    := $(addprefix ./cmd/,$(PROGRAMS))
RELEASE  := $(GO) build -trimpath -ldflags '$(LDFLAGS)'
SHARE    := $(DESTDIR)$(PREFIX)/share
PACKAGE_OS := $(or $(GOOS),linux)
DEMO     := bin/ringfenced demo $${DIR:+--dir "$$DIR"} $${INPUT:+--input "$$INPUT"}

.PHONY: build demo serve test lint bench fuzz hooks install package clean help

build: ## build the three programs into bin/
	@test -x bin/ringfenced || echo "Building. The first build takes about 6 minutes on 2 cores." >&2
	@$(GO) build -ldflags '$(LDFLAGS)' -o bin/ $(MAINS)

demo: build ## run the pipeline once and tell what happened [INPUT=folder] [DIR=folder]
	@$(DEMO) --once

serve: build ## the same, left running, with a sign-in link
	@exec $(DEMO)

test: bin/tools/versitygw bin/tools/nfpm ## run every test [TESTFLAGS=...]
	$(GO) test -vet=off -timeout 30m $(TESTFLAGS) ./...

lint: bin/tools/golangci-lint tools/web/node_modules ## run golangci-lint, which includes go vet, the PHI checker, and tsc on the pages
	bin/tools/golangci-lint run ./...
	$(GO) run ./cmd/phicheck ./...
	$(GO) run ./workstation/internal/serving/api/genspec tools/web/openapi.json
	cd tools/web && node types.mjs && node_modules/.bin/tsc

bench: build ## measure what the manual reports; needs the packages of .ci/run
	@status=0; \
	$(GO) run ./bench || status=1; \
	for part in speed desk; do bench/edge.sh $$part || status=1; done; \
	for part in speed growth viewer drawing cloud; do bench/site.sh $$part || status=1; done; \
	bench/mount.sh || status=1; \
	$(GO) test -p 1 -run '^$$' -bench 'DurableEvents|AMillion' -benchtime 1x -timeout 30m ./internal/audit ./workstation/internal/governing/trail ./workstation/internal/governing/patients || status=1; \
	$(GO) test -run '^$$' -bench 'SearchAmong|CasesAmong' -benchtime 1x -timeout 30m ./workstation/internal/serving/api || status=1; \
	$(GO) test -p 1 -run '^$$' -bench 'Kernels|MeasureCT' ./internal/imaging/vector ./internal/measuring/features || status=1; \
	$(GO) test -run '^$$' -bench AgainstGDCM -benchtime 5x ./internal/imaging/pixels || status=1; \
	$(GO) run ./bench/release || status=1; \
	$(GO) test -run '^$$' -bench Names -benchtime 1x -timeout 30m ./internal/imaging/burnin || status=1; \
	$(GO) test -run '^$$' -bench Screen ./internal/imaging/burnin || status=1; \
	exit $$status

fuzz: ## run each fuzz target for FUZZTIME
	@set -e; git grep -o '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=': ' read -r file _ target; do \
		$(GO) test -vet=off -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) "./$$(dirname "$$file")"; \
	done

hooks: ## run the PHI checker before each commit
	git config core.hooksPath .githooks

install: build ## copy the programs and their completions to PREFIX
	install -d '$(DESTDIR)$(PREFIX)/bin' '$(SHARE)/bash-completion/completions' '$(SHARE)/zsh/site-functions' '$(SHARE)/fish/vendor_completions.d'
	install -m 0755 $(addprefix bin/,$(PROGRAMS)) '$(DESTDIR)$(PREFIX)/bin'
	@set -e; umask 022; for program in $(PROGRAMS); do \
		bin/$$program completion bash >'$(SHARE)'/bash-completion/completions/$$program; \
		bin/$$program completion zsh >'$(SHARE)'/zsh/site-functions/_$$program; \
		bin/$$program completion fish >'$(SHARE)'/fish/vendor_completions.d/$$program.fish; \
	done

package: bin/tools/nfpm ## build .deb files and archives into dist/ [ARCHES="amd64 arm64"]
	@set -e; rm -rf dist; mkdir -p dist/work/completions; \
	GOOS= GOARCH= $(RELEASE) -o dist/work/host/ $(MAINS); \
	for program in $(PROGRAMS); do for shell in bash zsh fish; do \
		dist/work/host/$$program completion $$shell >dist/work/completions/$$program.$$shell; \
	done; done; \
	for arch in $(ARCHES); do \
		GOOS=$(PACKAGE_OS) GOARCH=$$arch $(RELEASE) -o dist/work/$$arch/ $(MAINS); \
		deploy/packages/pack dist/work/$$arch dist/work/completions $(PACKAGE_OS) $$arch '$(VERSION)' dist; \
	done; \
	rm -rf dist/work; cd dist; sha256sum ringfence* | tee SHA256SUMS

clean: ## remove bin/ and dist/
	rm -rf bin dist

help: ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 10

tools/web/node_modules: tools/web/package-lock.json
	cd tools/web && npm ci --silent --ignore-scripts
	@touch $@

# Each tool is pinned in a module of its own, to keep its dependencies out of ours.
bin/tools/%: tools/%/go.mod tools/%/go.sum
	GOBIN='$(CURDIR)/bin/tools' $(GO) -C tools/$* install tool
	@touch $@
