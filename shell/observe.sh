#!/bin/sh
# Reads lines of: ID VERB ARGUMENTS, with the arguments one to a line, in Base64. It answers as exchange.sh does.
# It sees the host's processes, and so each container's files under /proc/PID/root. It opens none of them.

# PID
mounts() {
  grep -vE '^([^ ]+ ){4}/(proc|sys|dev)[/ ]' "/proc/$1/mountinfo"
}

# PATH. A share that hangs never answers this.
room() {
  stat -f -c 'room %b %a %c %d' "$1" 2>&1
}

# FOLDER PATH...
sizes() {
  cd "$1" || return
  shift
  echo found
  stat -c '%s|%Y|%Z|%n' -- "$@"
}

# A script that is given, and its arguments.
run() {
  script=$(echo "$1" | base64 -d)
  shift
  sh -c "$script" sh "$@"
}

send() {
  base64 -w3000 | while read -r piece || [ -n "$piece" ]; do echo "$id $piece"; done
  echo "$id ."
}

set -f
while read -r id verb arguments; do
  case $verb in mounts | room | sizes | run) ;; *) continue ;; esac
  (
    IFS='
'
    # shellcheck disable=SC2046 # One argument for each line.
    "$verb" $(echo "$arguments" | base64 -d) 2>/dev/null
  ) | send &
done
