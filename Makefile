SAMPLE := captures/sample.pcap.gz
# Python for the tests: chdb is a current ClickHouse engine.
VENV := $(CURDIR)/target/venv
export PATH := $(PATH):/usr/sbin:/sbin:$(VENV)/tools

.PHONY: run test build libpcap test-tools lint bench fuzz picture deb

# The dashboard plays the sample at its own pace. Without a terminal there is nothing to watch.
run: build
	@if [ -t 1 ]; then pace='--speed 1'; fi; set -x; target/release/flowmon -r $(SAMPLE) $$pace

# Tests that lack root or a program from `make test-tools` say that they are skipped.
test: libpcap
	cargo test --locked

build: libpcap
	cargo build --release --locked

libpcap:
	@scripts/install-libpcap.sh

# What the remaining tests and the linters need, from Debian and PyPI.
test-tools:
	@scripts/apt-install.sh iproute2 iperf3 tcpdump libcap2-bin prometheus clickhouse-server shellcheck python3-venv
	@test -x $(VENV)/tools/chdb-python || { \
		echo "Installing chdb in $(VENV)" && python3 -m venv $(VENV) && $(VENV)/bin/pip install --quiet chdb && \
		mkdir -p $(VENV)/tools && printf '#!/bin/sh\nexec "%s" "$$@"\n' $(VENV)/bin/python >$(VENV)/tools/chdb-python && \
		chmod +x $(VENV)/tools/chdb-python; }

lint: libpcap
	cargo fmt --check
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	cargo clippy --locked --all-targets -- -D warnings
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps --lib
	shellcheck .ci/run scripts/*.sh captures/*.sh

bench: libpcap
	@scripts/apt-install.sh tcpdump nfdump time
	cargo bench --locked --bench peers

# Needs cargo-fuzz. Each target runs for ten minutes.
fuzz: libpcap
	for target in read decode; do cargo fuzz run --sanitizer none -a -O $$target -- -max_total_time=600 || exit; done

picture: libpcap
	cargo test --locked --test picture

deb: build
	@scripts/apt-install.sh dpkg-dev
	scripts/build-deb.sh
