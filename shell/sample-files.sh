#!/bin/sh
# Usage: sample-files.sh FOLDER MOST
# Prints the folder's inode and its file system's ID, and then the size, times and path of at most MOST of its files, the
# shallowest first.
cd "$1" || exit
stat -c "folder %i $(stat -f -c %i .)" .
for depth in 1 2 3 4 5 6; do
  find . -xdev -mindepth "$depth" -maxdepth "$depth" -type f ! -path '*/.claude-ops-aside-*' ! -path '*
*' -print0 2>/dev/null | tr '\0' '\n' | head -n "$2"
done | head -n "$2" | tr '\n' '\0' | xargs -0 -r stat -c '%s|%Y|%Z|%n' 2>/dev/null || :
