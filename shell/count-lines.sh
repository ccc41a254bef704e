#!/bin/sh
# Usage: count-lines.sh PROGRAM [ARGUMENT...]
# A helper's output is read from its log. When the disk is full or the log is, the engine drops lines and says nothing.
# A missing line would read as a file that is not there, so the output ends with the number of lines in it.
set -eu -o pipefail
"$@" | awk '{ print } END { print "lines: " NR }'
