#!/usr/bin/env bash
# Runs the tests that start servers of their own and kill them: scripts/faults.sh [TEST ARGUMENTS]
#
# For Debian. It installs the servers' packages if they are missing, and starts no system service.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
chmod 755 "$work"
trap 'rm -rf "$work"' EXIT
root=()
[ "$(id -u)" = 0 ] || root=(sudo)

missing=()
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || missing+=(postgresql)
[ -x /usr/sbin/mariadbd ] || missing+=(mariadb-server)
if [ ${#missing[@]} -gt 0 ]; then
    # While this file refuses, a package's scripts start no service.
    policy=/usr/sbin/policy-rc.d
    if [ ! -e $policy ]; then
        trap 'rm -rf "$work"; "${root[@]}" rm -f $policy' EXIT
        printf '#!/bin/sh\nexit 101\n' | "${root[@]}" install -m 755 /dev/stdin $policy
    fi
    "${root[@]}" apt-get update -qq
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}"
fi
PATH=$work:$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH:/usr/sbin

# sqlx needs PgBouncer 1.21, and Debian 12 has 1.18. Debian 13's is unpacked with its libraries
# under target/, and nothing of it is installed.
version=$(pgbouncer --version 2>/dev/null | awk 'NR == 1 { print $2 }' || true)
if ! dpkg --compare-versions "${version:-0}" ge 1.21; then
    unpacked=$PWD/target/pgbouncer
    if [ ! -d "$unpacked" ]; then
        mkdir -p "$work"/apt/{lists/partial,files} target
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
        : "${mirror:?apt knows no Debian mirror: run apt-get update}"
        keyring=/usr/share/keyrings/debian-archive-keyring.gpg
        echo "deb [signed-by=$keyring target=Packages] $mirror trixie main" >"$work/apt/sources.list"
        apt=(apt-get -qq -o Dir::Etc::sourcelist="$work/apt/sources.list" -o Dir::Etc::sourceparts=-
            -o Dir::State::lists="$work/apt/lists" -o Dir::State::status=/dev/null
            -o Dir::Cache="$work/apt")
        "${apt[@]}" update
        (cd "$work/apt" && "${apt[@]}" download pgbouncer libc6 libcares2 libevent-2.1-7t64 \
            libpam0g libssl3t64 libsystemd0)
        for package in "$work"/apt/*.deb; do dpkg-deb -x "$package" "$work/apt/files"; done
        mv "$work/apt/files" "$unpacked"
    fi
    # The servers may run as a user who cannot read this directory.
    cp -r "$unpacked/usr" "$work"
    loader=$(compgen -G "$work/usr/lib/*/ld-linux*" | sed -n 1p)
    printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' \
        "$loader" "$(dirname "$loader")" "$work/usr/sbin/pgbouncer" >"$work/pgbouncer"
    chmod 755 "$work/pgbouncer"
fi
pgbouncer --version | sed -n 1p

cargo test --all-features --test it faults:: -- --ignored --test-threads 4 "$@"
