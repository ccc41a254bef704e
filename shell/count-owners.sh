#!/bin/sh
# Usage: count-owners.sh MOUNT PATH UID:GID MOST
# Prints, each up to MOST: the entries in MOUNT, and those under PATH with another owner. Then how many of those are
# setuid or setgid, have hard links, and have a line break in their name. Last comes the mode of MOUNT.
set -eu
mount=$1 path=$2 owner=$3 most=$4

tally() {
  find "$@" -print0 | tr -dc '\0' | head -c "$most" | wc -c
}

with_other_owner() {
  tally "$path" -xdev \( ! -user "${owner%:*}" -o ! -group "${owner#*:}" \) "$@"
}

if [ ! -e "$path" ]; then
  echo "it does not exist" >&2
  exit 1
fi
tally "$mount" -xdev -mindepth 1 -maxdepth 1 ! -name lost+found
with_other_owner
with_other_owner -type f -perm /6000
with_other_owner ! -type d -links +1
with_other_owner -path '*
*'
stat -c %a "$mount"
