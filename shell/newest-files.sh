#!/bin/sh
# Usage: newest-files.sh FOLDER DEPTH PATTERN
# Prints the time, and then the time, size and path of the two newest files that match. With the host's own time, a skewed
# clock is not taken for a stale file.
date +%s
find -L "$1" -maxdepth "$2" -type f \( -path "$3" -o -path "$3/*" \) -exec stat -Lc "%Y %s %n" {} + | sort -rn | head -n 2
