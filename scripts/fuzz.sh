#!/usr/bin/env bash
# Runs fuzz targets one after another: scripts/fuzz.sh [SECONDS [TARGET...]]
#
# It needs cargo-fuzz. The `rewrite` target also needs ROWGUARD_TEST_POSTGRES and ROWGUARD_TEST_MYSQL.
set -euo pipefail
cd "$(dirname "$0")/../fuzz"

seconds=${1:-600}
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(rewrite rule policy)

# The versions that the library is tested with.
[ -f Cargo.lock ] || cp ../Cargo.lock .
for target in "${targets[@]}"; do
    mkdir -p "corpus/$target"
    # rowguard has no unsafe code, so it needs no sanitizer and no nightly compiler.
    cargo fuzz run --dev --sanitizer none "$target" "corpus/$target" "seeds/$target" -- \
        -dict="dictionaries/$target.dict" -max_total_time="$seconds" -max_len=1024 \
        -timeout=60 -rss_limit_mb=512 -print_final_stats=1
done
