#!/bin/sh
# Usage: with-applets.sh BUSYBOX PROGRAM [ARGUMENT...]
# The helper image holds nothing but busybox. This gives its applets their usual names, and runs a program.
set -eu
busybox=$1
shift
"$busybox" mkdir -p /bin /tmp
"$busybox" --install -s /bin
export PATH=/bin
exec "$@"
