#!/bin/sh
# Usage: list-tree.sh MOST MEDIA MOUNT...
# Prints for each mount its file system's type and ID. Unless that is on the network, a line follows for each of at most
# MOST entries, the shallowest first: its owner, type, size, time and path. Then come the hashes of some small files,
# unless a path matches the pattern MEDIA: to read a film library would wake its disk.
set -eu
most=$1 media=$2
shift 2

DEPTHS='0 1 2 3 4 5 6'
# NFS, SMB, CIFS, FUSE, Ceph and 9P.
ON_THE_NETWORK='^(6969|517b|ff534d42|fe534d42|65735546|c36400|1021997) '

visible() {
  depth=$1
  shift
  find "$mount" -xdev -mindepth "$depth" -maxdepth "$depth" ! -path '*/.claude-ops-aside-*' ! -path '*
*' "$@" 2>/dev/null || :
}

entries() {
  for depth in $DEPTHS; do
    found=$(visible "$depth" -exec stat -c 'entry %u:%g|%F|%s|%Y|%n' {} + | head -n "$most")
    [ -n "$found" ] && printf '%s\n' "$found" || return 0
  done
}

for mount; do
  system=$(stat -f -c '%t %i' "$mount")
  echo "mount $system"
  if echo "$system" | grep -qE "$ON_THE_NETWORK"; then continue; fi
  listed=$(entries | head -n "$most")
  printf '%s\n' "$listed"
  if printf '%s\n' "$listed" | grep -qiE "$media"; then continue; fi
  printf '%s\n' "$listed" | awk -F'|' '$2 == "regular file" && $3 <= 65536' | head -n 500 | cut -d'|' -f5- |
    tr '\n' '\0' | xargs -0 -r sha256sum 2>/dev/null || :
done
