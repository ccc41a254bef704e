#!/bin/sh
# Usage: list-copy.sh FOLDER [PATH...]
# Lists everything in FOLDER, and the hash of each file. With paths, it first makes FOLDER anew, with a copy of each
# under its number.
set -eu -o pipefail
folder=$1
shift

if [ $# -gt 0 ]; then
  rm -rf "$folder"
  mkdir -m 700 "$folder"
  n=0
  for path; do
    cp -a "$path" "$folder/$n"
    n=$((n + 1))
  done
fi
find "$folder" -xdev -exec stat -c 'entry|%F|%a|%u:%g|%s|%n' {} +
find "$folder" -xdev -type f -exec sha256sum {} +
