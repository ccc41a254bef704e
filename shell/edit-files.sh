#!/bin/sh
# Usage: edit-files.sh ACTION KEPT [VERB PATH VALUE SAVED]...
# Changes files so that they can be put back. KEPT is the folder for the copies.
#
#   apply   saves every copy, and then makes the edits
#   check   fails if a file has been written since
#   undo    puts the files back. If that fails it can be tried again
#   settle  finishes what was cut short, and prints "stands" if the edits are then in effect
#   look    prints "stands" if they are in effect
#
# Empty files in KEPT say how far it has come: "saved", "done" and "undoing", and "N.restoring" and "N.restored" for the
# Nth edit. Released versions have written this layout, so it must stay readable.
set -eu -o pipefail
action=$1 kept=$2
shift 2

LOG_END=65536
PARTIAL=.claude-ops-partial

fail() {
  echo "$1" >&2
  exit 1
}

fail_for_room() {
  rm -f "$copy.restoring"
  fail "there is no room for ${path#/mount/}. Make some, and try again"
}

# Runs a step for each edit. A link that has appeared since the plan ends it.
each() {
  step=$1 n=0
  shift
  while [ $# -gt 0 ]; do
    verb=$1 path=$2 value=$3 saved=$4 copy=$kept/$n
    shift 4
    n=$((n + 1))
    folder=$(dirname "$path")
    if [ -L "$path" ] || [ "$(realpath "$folder")" != "$folder" ]; then
      fail "a link has taken the place of ${path#/mount/}"
    fi
    if [ "$step" = apply ] || [ "$saved" = true ]; then "$step"; fi
  done
}

digest() {
  (cd "$folder" && find "./$(basename "$path")" -xdev -type f -exec sha256sum {} + | sed 's#  \./#  #' | sort | sha256sum)
}

replace_with() {
  if [ -d "$path" ]; then
    find "$path" -mindepth 1 -maxdepth 1 -exec rm -rf {} + && cp -a "$1/." "$path/"
  else
    cp -a "$1" "$path"
  fi
}

with_other_owner() {
  find "$path" -xdev \( ! -user "${value%:*}" -o ! -group "${value#*:}" \) "$@"
}

save() {
  case $verb in
    remove) [ ! -e "$path" ] || cp -a "$path" "$copy" ;;
    empty | swap) cp -a "$path" "$copy" ;;
    trim) gzip -1 <"$path" >"$copy" ;;
    cut)
      tail -c "+$((value + 1))" "$path" >"$copy"
      head -c "$value" "$path" | sha256sum >"$copy.digest"
      ;;
    own) with_other_owner -exec stat -c '%u:%g %a %n' {} + >"$copy" ;;
    chmod) stat -c %a "$path" >"$copy" ;;
  esac
}

# Its end waits in memory, since both disks may be full until the log is empty.
trim_log() {
  end=$(mktemp -p /dev/shm)
  tail -c $LOG_END "$path" >"$end"
  cp "$end" "$copy.end" || :
  : >"$path"
  cat "$end" >>"$path"
  rm "$end"
}

apply() {
  case $verb in
    remove) rm -f "$path" ;;
    # Its folders stay: the service expects them, and one may be where another mount hangs.
    empty) find "$path" -xdev ! -type d -exec rm -f {} + ;;
    trim) trim_log ;;
    cut) truncate -s "$value" "$path" ;;
    swap)
      replace_with "$value"
      digest >"$copy.digest"
      ;;
    own) with_other_owner -exec chown -h "$value" {} + ;;
    chmod) chmod "$value" "$path" ;;
  esac
}

is_as_left() {
  [ ! -e "$copy.restoring" ] || return 0
  case $verb in
    remove) [ ! -e "$path" ] || [ ! -f "$copy" ] || cmp -s "$path" "$copy" ;;
    trim) [ ! -s "$path" ] || cmp -s "$path" "$copy.end" ;;
    cut) [ "$(sha256sum <"$path")" = "$(cat "$copy.digest")" ] ;;
    swap) [ ! -s "$copy.digest" ] || [ "$(digest)" = "$(cat "$copy.digest")" ] ;;
  esac
}

insist() {
  [ -e "$copy.restored" ] || is_as_left || fail "${path#/mount/} has been written since, so it is left as it is"
}

# A file gets its name only once it is whole, so a full disk never leaves half of one for the service to read.
restore_file() {
  if [ -e "$path" ] || [ ! -e "$copy" ]; then return; fi
  rm -rf "${folder:?}/$PARTIAL"
  if cp -a "$copy" "$folder/$PARTIAL"; then
    mv "$folder/$PARTIAL" "$path"
  else
    rm -f "$folder/$PARTIAL"
    fail_for_room
  fi
}

restore_contents() {
  # shellcheck disable=SC2016 # The inner shell expands these.
  missing_ones='folder=$1 partial=$2; shift 2
    for name; do
      if [ -e "$folder/$name" ] || [ -L "$folder/$name" ]; then continue; fi
      rm -rf "$partial"
      cp -a "$name" "$partial" && mv "$partial" "$folder/$name" || { rm -rf "$partial"; exit 1; }
    done'
  (cd "$copy" && find . -mindepth 1 -exec sh -c "$missing_ones" sh "$path" "$path/$PARTIAL" {} +) || fail_for_room
}

restore_log() {
  if gunzip <"$copy" >"$path"; then return; fi
  cat "$copy.end" >"$path" || : >"$path"
  fail_for_room
}

restore_end() {
  truncate -s "$value" "$path"
  if cat "$copy" >>"$path"; then return; fi
  truncate -s "$value" "$path"
  fail_for_room
}

kilobytes_in() {
  du -skx "$1" | cut -f1
}

# What is there goes first, so the room is measured before that.
restore_tree() {
  free=$(($(stat -f -c '%f * %S' "$path") / 1024))
  [ "$(kilobytes_in "$copy")" -le $((free + $(kilobytes_in "$path"))) ] || fail_for_room
  rm -f "$copy.digest"
  replace_with "$copy" || fail_for_room
}

# A file that has gone since then needs no owner.
restore_owners() {
  cut -d' ' -f1 "$copy" | sort -u | while read -r owner; do
    grep "^$owner " "$copy" | cut -d' ' -f3- | tr '\n' '\0' | xargs -0 chown -h "$owner" 2>/dev/null || :
  done
}

restore() {
  [ ! -e "$copy.restored" ] || return 0
  : >"$copy.restoring"
  case $verb in
    remove) restore_file ;;
    empty) restore_contents ;;
    trim) restore_log ;;
    cut) restore_end ;;
    swap) restore_tree ;;
    own) restore_owners ;;
    chmod) chmod "$(cat "$copy")" "$path" ;;
  esac
  mv "$copy.restoring" "$copy.restored"
}

restore_if_as_left() {
  if is_as_left; then restore; fi
}

# A failure ends the undo, and the next try begins a new one. Only a crash leaves the mark behind.
put_back_with() {
  trap 'rm -f "$kept/undoing"' EXIT
  : >"$kept/undoing"
  sync
  each "$@"
  sync
  rm -f "$kept/done" "$kept/saved"
}

case $action in
  apply)
    [ ! -e "$kept" ] || fail "the place for its copies is taken"
    mkdir -m 700 "$kept"
    each save "$@"
    sync
    : >"$kept/saved"
    sync
    each apply "$@"
    sync
    : >"$kept/done"
    ;;
  check | undo)
    [ -e "$kept/saved" ] || fail "what was kept for it is gone"
    each insist "$@"
    [ "$action" = check ] || put_back_with restore "$@"
    ;;
  settle)
    if [ -e "$kept/done" ] && [ ! -e "$kept/undoing" ]; then
      echo stands
    elif [ -e "$kept/saved" ]; then
      put_back_with restore_if_as_left "$@"
    fi
    ;;
  look) [ ! -e "$kept/done" ] || echo stands ;;
  *) fail "there is no action $action" ;;
esac
