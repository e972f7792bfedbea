# Run "make help" for the targets.
GO      ?= go
PREFIX  ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
FUZZTIME ?= 30s

export CGO_ENABLED := 0
export PATH := $(CURDIR)/bin/tools:$(PATH)
# Tests that read the public test files skip where there are none.
export RINGFENCE_SHARED ?= $(abspath $(wildcard ../shared))
# The property tests try the same cases every time, unless another seed is given.
export RAPID_SEED ?= 1
# Folder names reach the shell through the environment, so that any name stays a name.
export INPUT DIR

MODULE   := github.com/ringfence/ringfence
LDFLAGS  := -s -w -X $(MODULE)/internal/cli.Version=$(VERSION)
PROGRAMS := ringfence ringfence-edge ringfenced
DEMO     := bin/ringfenced demo $${DIR:+--dir "$$DIR"} $${INPUT:+--input "$$INPUT"}

.PHONY: build demo serve test lint bench fuzz hooks install package clean help

build: ## build the three programs into bin/
	@test -x bin/ringfenced || echo "Building. The first build takes about 6 minutes on 2 cores." >&2
	@$(GO) build -ldflags '$(LDFLAGS)' -o bin/ $(addprefix ./cmd/,$(PROGRAMS))

demo: build ## run the pipeline once and tell what happened [INPUT=folder] [DIR=folder]
	@$(DEMO) --once

serve: build ## the same, left running, with a sign-in link
	@exec $(DEMO)

test: bin/tools/versitygw ## run every test [TESTFLAGS=...]
	$(GO) test -vet=off -timeout 30m $(TESTFLAGS) ./...

lint: bin/tools/golangci-lint ## run golangci-lint, which includes go vet, and the PHI checker
	bin/tools/golangci-lint run ./...
	$(GO) run ./cmd/phicheck ./...

bench: build ## measure what the manual reports; needs the packages of .ci/run
	@status=0; \
	$(GO) run ./bench || status=1; \
	bench/edge.sh speed || status=1; \
	$(GO) test -p 1 -run '^$$' -bench 'DurableEvents|VerifyAMillion' -benchtime 1x ./internal/audit ./workstation/internal/trail || status=1; \
	$(GO) run ./bench/release || status=1; \
	$(GO) test -run '^$$' -bench Names -benchtime 1x -timeout 30m ./internal/burnin || status=1; \
	exit $$status

fuzz: ## run each fuzz target for FUZZTIME
	@set -e; git grep -o '^func Fuzz[A-Za-z0-9]*' -- '*_test.go' | while IFS=': ' read -r file _ target; do \
		$(GO) test -vet=off -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) "./$$(dirname "$$file")"; \
	done

hooks: ## run the PHI checker before each commit
	git config core.hooksPath .githooks

install: build ## copy the programs to PREFIX/bin
	install -d '$(DESTDIR)$(PREFIX)/bin'
	install -m 0755 $(addprefix bin/,$(PROGRAMS)) '$(DESTDIR)$(PREFIX)/bin'

ARCHIVE = ringfence-$(VERSION)-$(shell $(GO) env GOOS)-$(shell $(GO) env GOARCH)

package: ## pack the programs and the manual into dist/ [GOARCH=arm64]
	rm -rf dist/$(ARCHIVE)
	$(GO) build -trimpath -ldflags '$(LDFLAGS)' -o dist/$(ARCHIVE)/ $(addprefix ./cmd/,$(PROGRAMS))
	cp -R LICENSE README.md docs dist/$(ARCHIVE)/
	tar -C dist -czf dist/$(ARCHIVE).tar.gz $(ARCHIVE)
	rm -rf dist/$(ARCHIVE)

clean: ## remove bin/ and dist/
	rm -rf bin dist

help: ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 10

# Each tool is pinned in a module of its own, to keep its dependencies out of ours.
bin/tools/%: tools/%/go.mod tools/%/go.sum
	GOBIN='$(CURDIR)/bin/tools' $(GO) -C tools/$* install tool
	@touch $@
