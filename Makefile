# rustup puts its programs here, and a login shell may not have been told.
export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: build demo test test-lab lint fuzz bench deb check-install

build:
	scripts/set-up build
	cargo build --release --locked --workspace --bins --examples

demo: build
	scripts/set-up demo
	scripts/demo

# The system tests mostly wait for real time to pass, so more of them run at once than there are cores.
test:
	scripts/set-up build test
	cargo test --workspace --locked -- --test-threads 4

test-lab: build
	scripts/set-up test lab
	tests/lab/run

lint:
	scripts/set-up build lint
	scripts/lint

fuzz:
	scripts/set-up build
	scripts/fuzz

bench: build
	scripts/set-up test bench
	tests/bench/run $(CASES)

deb: build
	scripts/set-up deb
	scripts/deb

check-install: build
	scripts/set-up test deb
	scripts/check-install $(WAYS)
