#!/bin/sh
# Usage: count-owners.sh MOUNT MOST [VERB PATH VALUE]...
# Prints the entries in MOUNT, and its mode. Then for each edit it prints a line, with counts of up to MOST: the entries
# that would get another owner, and those of them that are setuid or setgid, have hard links, or have a line break in
# their name. Last come the Git checkouts among or above them.
set -eu
mount=$1 most=$2
shift 2

tally() {
  find "$@" -print0 | tr -dc '\0' | head -c "$most" | wc -c
}

# Keep this in step with edit-files.sh.
chosen() {
  set -- \( -user "${from%:*}" -group "${from#*:}" \) "$@"
  [ "$verb" != own ] || set -- ! "$@"
  tally "$path" -xdev -maxdepth "$depth" \( -name .git -o -name '.claude-ops-aside-*' \) -prune -o "$@"
}

checkouts() {
  folder=$path
  until [ -e "$folder/.git" ] || [ "$folder" = "$mount" ]; do folder=$(dirname "$folder"); done
  if [ -e "$folder/.git" ]; then echo 1; else tally "$path" -xdev -maxdepth "$depth" -name .git -prune; fi
}

echo "$(tally "$mount" -xdev -mindepth 1 -maxdepth 1 ! -name lost+found) $(stat -c %a "$mount")"
while [ $# -gt 0 ]; do
  verb=$1 path=$2 from=${3% *} depth=9999
  shift 3
  [ "$verb" != reown-one ] || depth=0
  if [ ! -e "$path" ]; then
    echo "it does not exist" >&2
    exit 1
  fi
  echo "$(chosen) $(chosen -type f -perm /6000) $(chosen ! -type d -links +1) $(chosen -path '*
*') $(checkouts)"
done
