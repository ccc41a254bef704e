#!/bin/sh
# Reads lines of: ID ADDRESS PORT SECONDS READS REQUEST, with the request's bytes as octal escapes. READS is how many
# pieces of the answer to wait for, or "http".
# For each it connects and sends the request. It prints, in Base64, what came back and the exit status. Each line of that
# starts with the ID, and the last has a dot.

# nc gives the socket to these as their input and output, so what they have read comes back as errors do.
# shellcheck disable=SC2016 # The inner shell expands these.
talk='echo connected >&2; printf "$0"; exec dd bs=1500 count="$1" status=none >&2'
# The head may come in any number of pieces. The body may never end, so it gets a second, and only its start is kept.
# shellcheck disable=SC2016
talk_http='echo connected >&2; printf "$0"; exec >&2; lines=0
  while IFS= read -r line && [ $((lines += 1)) -le 500 ]; do
    printf "%s\n" "$line"
    [ ${#line} -gt 1 ] || exec sh -c "timeout 1 cat | { head -c 32000; head -c 2000000 >/dev/null; }" 2>/dev/null
  done
  printf %s "$line"'

exchange() {
  [ "$reads" != http ] || talk=$talk_http
  (exec timeout "$limit" nc -w "$limit" "$address" "$port" -e sh -c "$talk" "$request" "$reads" 2>&1)
  echo " $?"
}

# A longer line could be mixed with another exchange's.
send() {
  base64 -w3000 | while read -r piece || [ -n "$piece" ]; do echo "$id $piece"; done
  echo "$id ."
}

while read -r id address port limit reads request; do
  exchange 2>/dev/null | send &
done
