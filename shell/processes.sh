#!/bin/sh
# Prints what every process has used, twice, a second apart, and then which of them are in a container.

usage() {
  cat /proc/[0-9]*/stat
  grep -HE '^(read|write)_bytes' /proc/[0-9]*/io
}

exec 2>/dev/null
usage
sleep 1
echo '# again'
usage
grep -HEo -m1 '[0-9a-f]{64}' /proc/[0-9]*/cgroup
true
