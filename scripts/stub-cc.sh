#!/bin/sh
# A C compiler that writes empty objects, for cross-check.sh. Dependencies compile C in their build
# scripts even under `cargo check`, which never links the result.
set -eu

while [ $# -gt 1 ]; do
    if [ "$1" = -o ]; then
        : >"$2"
    fi
    shift
done
