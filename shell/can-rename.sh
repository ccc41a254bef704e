#!/bin/sh
# Usage: can-rename.sh MOUNT SAME
# SAME is MOUNT as it is seen from the folder above it. Prints "yes" if a file can be renamed from there into that
# folder, and that folder is no checkout.
set -eu
mount=$1 same=$2

is_mount_point() {
  cut -d' ' -f5 /proc/self/mountinfo | while read -r point; do printf '%b\n' "$point"; done | grep -qxF "$1"
}

if [ -d "$same" ] && [ ! -L "$same" ] && [ ! -e "$same/../.git" ] && ! is_mount_point "$same" &&
  [ "$(stat -c %d:%i "$mount")" = "$(stat -c %d:%i "$same")" ] && [ "$(stat -c %d "$same/..")" = "$(stat -c %d "$same")" ]; then
  echo yes
fi
