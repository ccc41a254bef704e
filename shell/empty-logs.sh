#!/bin/sh
# Usage: empty-logs.sh BYTES LOG...
# Empties each log that, with its rotated parts, holds at least BYTES, and prints what it held.
set -eu
least=$1
shift
for log; do
  bytes=$(cat "$log" "$log".* 2>/dev/null | wc -c)
  [ "$bytes" -ge "$least" ] || continue
  for part in "$log" "$log".*; do
    [ ! -f "$part" ] || : >"$part"
  done
  echo "$bytes"
done
