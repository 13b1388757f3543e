#!/bin/sh
# A C compiler that writes empty objects, for cross-check.sh. Dependencies compile C in their build
# scripts even under `cargo check`, which never links the result.
set -eu

while [ $# -gt 0 ]; do
    case $1 in
    -o) : >"$2" ;;
    # A compiler that accepts this is taken for Microsoft's.
    '-?') exit 1 ;;
    esac
    shift
done
