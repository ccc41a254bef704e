#!/bin/sh
# Usage: list-kept.sh FOLDER
# Prints the name of each change that has copies or a record in FOLDER, and that record in Base64. What was discarded
# is an empty file.
set -eu
cd "$1"
for entry in change-*; do
  if [ -d "$entry" ] && [ ! -s "$entry.json" ]; then
    echo "${entry#change-}"
  elif [ "$entry" != "${entry%.json}" ] && [ -s "$entry" ]; then
    name=${entry%.json}
    echo "${name#change-} $(base64 -w0 <"$entry")"
  fi
done
