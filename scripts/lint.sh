#!/usr/bin/env bash
# Needs ruff and mypy on the PATH; .ci/run has the versions.
set -euo pipefail
cd "$(dirname "$0")/.."

# As dockpry builds, so that both share Go's cache.
export CGO_ENABLED=0 GOFLAGS=-trimpath

tsc --noEmit
tsc --noEmit -p scripts
eslint .
prettier --check --log-level=warn .
ruff check --quiet .
ruff format --quiet --check .
mypy
unformatted=$(gofmt -l containers examples tests)
[ -z "$unformatted" ] || { echo "gofmt would change: $unformatted"; exit 1; }
for module in containers/injector containers/delve containers/prober containers/relink examples/shop/shipping tests/fixtures/goapp tests/fixtures/goprobes tests/fixtures/govalues; do (cd "$module" && GOOS=linux go vet ./...); done
for module in containers/injector containers/prober; do (cd "$module" && GOOS=linux GOARCH=arm64 go vet ./...); done
