#!/bin/sh
# Checks that the library and the command compile for other systems, without warnings. Nothing is
# linked or run. Arguments go to `cargo check`.
#
# It needs no rustup target: Debian's rustc-web checks the standard library from its source. Those
# packages are unpacked in target/cross and never installed, so they cannot shadow another toolchain.
set -eu
cd "$(dirname "$0")/.."

cross=$PWD/target/cross
toolchain=$cross/toolchain

skip() {
    echo "SKIPPED the check for other systems: $1" >&2
    exit 0
}

# dependency PACKAGE PREFIX: the package's dependency whose name begins so. Such names hold a version.
dependency() {
    LC_ALL=C apt-cache depends "$1" | sed -n "s/^ *Depends: \($2.*\)/\1/p" | head -n 1
}

unpack_toolchain() {
    command -v apt-get >/dev/null || skip "it needs Debian's packages"
    [ "$(id -u)" = 0 ] && sudo= || sudo=sudo
    $sudo apt-get update -qq
    offered=$(LC_ALL=C apt-cache policy rustc-web | sed -n 's/^ *Candidate: \([0-9].*\)/\1/p')
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    dpkg --compare-versions "${offered:-0}" ge "$needed" || skip "Debian offers no rustc-web $needed or later"

    echo "Unpacking rustc-web $offered in $toolchain"
    runtime=$(dependency libstd-rust-web-dev libstd-rust-web-)
    scripts/apt-install.sh "$(dependency "$runtime" libllvm)"
    rm -rf "$cross"
    mkdir -p "$cross/download"
    (cd "$cross/download" && apt-get download -qq rustc-web libstd-rust-web-dev "$runtime" rust-web-src)
    for package in "$cross"/download/*.deb; do
        dpkg-deb --extract "$package" "$cross/download/root"
    done
    mv "$cross/download/root/usr" "$toolchain"
    rm -r "$cross/download"
}

[ -d "$toolchain" ] || unpack_toolchain

LD_LIBRARY_PATH=$toolchain/lib/$(cc -print-multiarch)
export LD_LIBRARY_PATH
export RUSTC="$toolchain/bin/rustc"
# Building the standard library is an unstable feature.
export RUSTC_BOOTSTRAP=1
export RUSTFLAGS='-D warnings'
export TARGET_CC="$PWD/scripts/stub-cc.sh"
export TARGET_AR=ar
# The pcap crate would otherwise ask this machine's libpcap for its version.
export LIBPCAP_VER=1.10.0

cargo check --locked --keep-going -Zbuild-std=std --target-dir "$cross/build" --config profile.dev.opt-level=0 \
    --target aarch64-unknown-linux-gnu --target aarch64-apple-darwin "$@"
