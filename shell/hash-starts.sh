#!/bin/sh
# Usage: hash-starts.sh [FILE LENGTH]...
# For each file, prints the hash of its first LENGTH bytes, and the number of zero bytes in the rest.
set -eu -o pipefail
while [ $# -gt 0 ]; do
  hash=$(head -c "$2" "$1" | sha256sum | cut -d' ' -f1)
  zeros=$(tail -c "+$(($2 + 1))" "$1" | tr -dc '\0' | wc -c)
  echo "$hash $zeros"
  shift 2
done
