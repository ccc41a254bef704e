#!/bin/sh
# Reads lines of: ID ADDRESS PORT SECONDS READS REQUEST, with the request's bytes as octal escapes.
# For each it connects, sends the request, and prints the ID and, in Base64, what came back and the exit status.

# nc gives the socket to this as its input and output, so what it has read comes back as errors do.
# shellcheck disable=SC2016 # The inner shell expands these.
talk='echo connected >&2; printf "$0"; exec dd bs=1500 count="$1" status=none >&2'

exchange() {
  (exec timeout "$limit" nc -w "$limit" "$address" "$port" -e sh -c "$talk" "$request" "$reads" 2>&1)
  echo " $?"
}

while read -r id address port limit reads request; do
  echo "$id $(exchange 2>/dev/null | base64 -w0)" &
done
