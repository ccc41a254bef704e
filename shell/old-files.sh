#!/bin/sh
# Usage: old-files.sh ROOT SECONDS PATTERN...
# Prints the files below ROOT that match a pattern, and have not changed for that long. Only the folders that a pattern
# names are read.
cd "$1" || exit
before=$(($(date +%s) - $2))
shift 2
IFS=
for pattern; do
  # shellcheck disable=SC2086 # It is a pattern.
  for file in .$pattern; do
    [ -f "$file" ] && [ "$(stat -c %Z "$file")" -lt "$before" ] && echo "${file#.}"
  done
done | head -n 50
