#!/bin/sh
# Usage: survey-files.sh VOLUME MOST PATH...
# Prints the free blocks and the block size of VOLUME, and then a line for each path: its type, size and hard links, a
# folder's kilobytes, the packed size of a file's last megabyte, its start, its end, its neighbours, and at most MOST
# names inside it. Whatever a service can choose is in Base64.
set -eu
volume=$1 most=$2
shift 2

field() {
  base64 | tr -d '\n'
  printf '|'
}

stat -f -c '%a %S' "$volume"
for path; do
  if [ ! -e "$path" ]; then
    echo missing
    continue
  fi
  stat -c '%F|%s|%h|' "$path" | tr -d '\n'
  if [ -f "$path" ]; then
    printf '0|%s|' "$(tail -c 1000000 "$path" | gzip -1 | wc -c)"
    head -c 4000 "$path" | field
    tail -c 4000 "$path" | field
  else
    printf '%s|0|||' "$(du -skx "$path" | cut -f1)"
  fi
  # shellcheck disable=SC2012 # The names are only matched against patterns.
  ls -A "$(dirname "$path")" | head -n 500 | field
  if [ -d "$path" ]; then (cd "$path" && find . -xdev -mindepth 1 | head -n "$most") | field; fi
  echo
done
