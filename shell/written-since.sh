#!/bin/sh
# Usage: written-since.sh MILLISECONDS MOST PATH...
# Prints the kind, time and path of at most MOST files and folders that were written since then, or a second earlier.
set -eu
since=$1 most=$2
shift 2
mark=$(mktemp)
touch -d "@$((since / 1000 - 1))" "$mark"
find "$@" -xdev \( -type f -o -type d \) -newer "$mark" -exec stat -c '%Y %F|%y|%n' {} + | head -n "$most"
rm "$mark"
