#!/bin/sh
# Usage: listening-ports.sh PID...
# For each process, prints the listening sockets of its network that it, or a process with the same mounts, holds.
# Whose socket it is matters where the network is the host's, or is shared with another container.
# Processes come and go meanwhile, so no error ends it.
# shellcheck disable=SC2012 # One ls reads every link, where a loop would fork for each.
mounts=$(ls -l /proc/[0-9]*/ns/mnt 2>/dev/null)
held=$(mktemp)
for pid; do
  own=$(readlink "/proc/$pid/ns/mnt") || continue
  echo "$mounts" | grep -F "$own" | grep -o '/proc/[0-9]*/' | sed 's/$/fd/' | xargs ls -l 2>/dev/null |
    sed -n 's/.*socket:.\([0-9]*\).$/\1/p' >"$held"
  cat "/proc/$pid/net/tcp" "/proc/$pid/net/tcp6" 2>/dev/null |
    awk -v pid="$pid" -v list="$held" '
      BEGIN { while ((getline inode <list) > 0) held[inode] }
      $4 == "0A" && $10 in held { print pid, $2 }'
done
rm -f "$held"
