#!/usr/bin/env bash
# Gives a Debian 12 machine a Rust toolchain with wasm32-unknown-unknown where
# `rustup target add` cannot download one, and links its commands into the folder $1.
# Run as root; a second run does nothing.
#
# Debian's rustc-web ships the standard library's source but no wasm32 build of it,
# so this compiles one (about two minutes) and puts it where rustc looks for targets.
set -euo pipefail

target=wasm32-unknown-unknown
libdir=/usr/lib/rustlib/$target/lib
bindir=$1

if [[ ! -d $libdir ]]; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    rustc-web cargo-web rust-web-src rust-web-clippy rustfmt-web

  llvm=$(/usr/bin/rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "lld-$llvm"
  host_bin=$(dirname "$(/usr/bin/rustc --print target-libdir)")/bin
  mkdir -p "$host_bin"
  ln -sf "/usr/bin/lld-$llvm" "$host_bin/rust-lld"

  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  mkdir "$work/src"
  touch "$work/src/lib.rs"
  printf '[package]\nname = "stub"\nversion = "0.0.0"\nedition = "2021"\n' >"$work/Cargo.toml"
  # Embedded bitcode lets the project's own build use LTO.
  (cd "$work" && env -u CARGO_TARGET_DIR RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 \
    RUSTFLAGS='-Cembed-bitcode=yes -Zforce-unstable-if-unmarked' \
    /usr/bin/cargo build --release --target $target -Zbuild-std=std,panic_abort -Zbuild-std-features=)

  built=$work/target/$target/release/deps
  rm "$built"/libstub-*
  mkdir -p "$libdir.part"
  cp "$built"/*.rlib "$built"/*.rmeta "$libdir.part"
  mv "$libdir.part" "$libdir"
fi

mkdir -p "$bindir"
for tool in rustc rustdoc rustfmt cargo cargo-clippy cargo-fmt clippy-driver; do
  ln -sf "/usr/bin/$tool" "$bindir/$tool"
done
