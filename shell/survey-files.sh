#!/bin/sh
# Usage: survey-files.sh VOLUME MOUNT MOST PATH...
# Prints a line each for the disks of VOLUME and MOUNT: the device, block size, blocks, free blocks, inodes and free
# inodes. Then comes a line for each path: its type, size, hard links, device and inode, what marks it, a folder's
# kilobytes, the packed size of a file's last megabyte, its start, its end, and at most MOST names inside it. Whatever a
# service can choose is in Base64.
set -eu
volume=$1 mount=$2 most=$3
shift 3

field() {
  base64 | tr -d '\n'
  printf '|'
}

# What the path, or a folder above it in the mount, says of all that it holds.
marks_above() {
  folder=$1
  while :; do
    for name in PG_VERSION ibdata1 aria_log_control WiredTiger CURRENT leader-epoch-checkpoint; do
      if [ -f "$folder/$name" ]; then printf 'database '; fi
    done
    if [ -e "$folder/.git" ]; then printf 'checkout '; fi
    if [ -f "$folder/CACHEDIR.TAG" ] && head -c 43 "$folder/CACHEDIR.TAG" | grep -q '^Signature: 8a477f597d28d172789f06886806bc55'; then
      printf 'cache '
    fi
    [ "$folder" != "$mount" ] || return 0
    folder=$(dirname "$folder")
  done
}

for disk in "$volume" "$mount"; do
  echo "$(stat -c %d "$disk") $(stat -f -c '%S %b %a %c %d' "$disk")"
done
for path; do
  if [ ! -e "$path" ]; then
    echo missing
    continue
  fi
  stat -c '%F|%s|%h|%d|%i|' "$path" | tr -d '\n'
  marks_above "$path"
  if [ -f "$path" ]; then
    if head -c "$(stat -c %s "$path")" /dev/zero | cmp -s - "$path"; then printf blank; fi
    printf '|0|%s|' "$(tail -c 1000000 "$path" | gzip -1 | wc -c)"
    head -c 4000 "$path" | field
    tail -c 4000 "$path" | field
  else
    printf '|%s|0|||' "$(du -skx "$path" | cut -f1)"
  fi
  if [ -d "$path" ]; then (cd "$path" && find . -xdev -mindepth 1 | head -n "$most") | field; fi
  echo
done
