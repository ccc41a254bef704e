#!/bin/sh
# Usage: outline-mounts.sh MOST:MOUNT...
# Prints for each mount its owner, mode, time and type, and then the size and path of at most MOST of its entries, the
# shallowest first. It opens no file.
for given; do
  most=${given%%:*} mount=${given#*:}
  stat -c 'mount %u %g %a %Y %F' "$mount" || exit
  [ "$most" -gt 0 ] || continue
  for depth in 1 2 3 4 5 6 7 8; do
    find "$mount" -mindepth "$depth" -maxdepth "$depth" ! -path '*
*' 2>/dev/null | head -n "$most"
  done | head -n "$most" | tr '\n' '\0' | xargs -0 -r stat -c 'entry %F|%s|%n' 2>/dev/null || :
done
