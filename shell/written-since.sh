#!/bin/sh
# Usage: written-since.sh MILLISECONDS MOST PATH...
# Prints the kind, size, times and path of at most MOST files and folders that changed since then, or a second earlier.
# A file goes by its ctime, which no program can set. Then come the hashes of the small ones.
set -eu
since=$(($1 / 1000 - 1)) most=$2
shift 2
listed=$(
  find "$@" -xdev -name '.claude-ops-aside-*' -prune -o \( -type f -o -type d \) \
    -exec stat -c 'entry %F|%s|%Y|%Z|%y|%z|%n' {} + 2>/dev/null |
    awk -F'|' -v since="$since" '($1 == "entry directory" ? $3 : $4) >= since' | head -n "$most"
)
[ -n "$listed" ] || exit 0
printf '%s\n' "$listed"
printf '%s\n' "$listed" | awk -F'|' '$1 == "entry regular file" && $2 <= 65536' | cut -d'|' -f7- |
  tr '\n' '\0' | xargs -0 -r sha256sum 2>/dev/null || :
