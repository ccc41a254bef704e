#!/bin/sh
# Usage: edit-files.sh ACTION KEPT MOUNT [VERB PATH VALUE SAVED]...
# Changes files in MOUNT so that they can be put back. KEPT is the folder for the copies.
#
#   apply    saves every copy, and then makes the edits
#   check    fails if what was kept is gone
#   undo     puts the files back, and prints a line for each that had to get another name. It can be tried again
#   settle   finishes what was cut short, and prints "stands" if the edits are then in effect
#   look     prints "stands" if they are in effect
#   discard  removes what was set aside by renaming
#
# Empty files in KEPT say how far it has come: "saved", "done" and "undoing", and "N.restoring" and "N.restored" for the
# Nth edit. Released versions have written this layout, so it must stay readable.
set -eu -o pipefail
action=$1 kept=$2 mount=$3
shift 3

LOG_END=65536
PARTIAL=.claude-ops-partial
ASIDE=.claude-ops-aside-${kept##*/}

fail() {
  echo "$1" >&2
  exit 1
}

fail_for_room() {
  rm -f "$copy.restoring"
  fail "there is no room for ${path#"$mount"/}. Make some, and try again"
}

exists() {
  [ -e "$1" ] || [ -L "$1" ]
}

is_folder() {
  [ -d "$1" ] && [ ! -L "$1" ]
}

# Runs a step for each edit. A link that has appeared since the plan ends it.
each() {
  step=$1 n=0
  shift
  while [ $# -gt 0 ]; do
    verb=$1 path=$2 value=$3 saved=$4 copy=$kept/$n
    shift 4
    folder=$(dirname "$path")
    [ -e "$folder" ] || [ "$step" != discard ] || folder=$mount
    [ -e "$folder" ] || fail "the folder of ${path#"$mount"/} is gone"
    if [ -L "$path" ] || [ "$(realpath "$folder")" != "$folder" ]; then
      fail "a link has taken the place of ${path#"$mount"/}"
    fi
    outside=$(dirname "$mount")/$ASIDE/$n inside=$folder/$ASIDE-$n
    [ "$path" != "$mount" ] || inside=$mount/$ASIDE-$n
    n=$((n + 1))
    if [ "$step" = apply ] || [ "$saved" = true ]; then "$step"; fi
  done
}

# Walking a tree

make_like() {
  is_folder "$2" || { mkdir -m 700 "$2" && chown "$(stat -c %u:%g "$1")" "$2" && chmod "$(stat -c %a "$1")" "$2"; }
}

# Usage: walk STEP FROM TO
# Runs STEP for each file under FROM, with its place under TO. Folders stay, since the service expects them, and so
# does what lies on another file system.
walk() {
  if ! is_folder "$2"; then
    "$1" "$2" "$3"
    return
  fi
  if [ "$1" != delete ] && [ "$1" != delete_if_packed ]; then
    if exists "$3" && ! is_folder "$3"; then set -- "$1" "$2" "$(name_beside "$3")"; fi
    make_like "$2" "$3" || fail_for_room
  fi
  for entry in "$2"/* "$2"/.[!.]* "$2"/..?*; do
    case $action/${entry##*/} in */.claude-ops-aside-* | apply/CACHEDIR.TAG) continue ;; esac
    if is_folder "$entry" && [ "$(stat -c %d "$entry")" != "$(stat -c %d "$2")" ]; then continue; fi
    if exists "$entry"; then walk "$1" "$entry" "$3/${entry##*/}"; fi
  done
}

# The service may have removed it meanwhile.
move() {
  mv "$1" "$2" || ! exists "$1"
}

delete() {
  rm -f "$1"
}

# A file with another name would free no room, and its copy would not have that name.
pack() {
  if [ -f "$1" ] && [ ! -L "$1" ] && [ "$(stat -c %h "$1")" = 1 ]; then cp -a "$1" "$2" || ! exists "$1"; fi
}

# What came or was written since its copy was made stays.
delete_if_packed() {
  if [ -f "$2" ] && cmp -s "$1" "$2"; then rm -f "$1"; fi
}

name_beside() {
  other=$1.claude-ops-old count=1
  while exists "$other"; do
    count=$((count + 1))
    other=$1.claude-ops-old-$count
  done
  printf %s "$other"
}

tell_beside() {
  echo "${1#"$mount"/} has been written since, so ${3:-the old one} is beside it, as ${2##*/}"
}

is_back() {
  if [ -S "$1" ]; then
    exists "$2"
  elif [ -L "$1" ]; then
    [ "$(readlink "$1")" = "$(readlink "$2")" ]
  else
    [ -f "$1" ] && [ -f "$2" ] && [ ! -L "$2" ] && cmp -s "$1" "$2"
  fi
}

move_back() {
  if is_back "$1" "$2"; then
    rm -f "$1"
  elif exists "$2"; then
    beside=$(name_beside "$2")
    mv "$1" "$beside" || fail_for_room
    tell_beside "$2" "$beside"
  else
    mv -n "$1" "$2" || exists "$2" || fail_for_room
    if exists "$1"; then move_back "$1" "$2"; fi
  fi
}

# A file gets its name only once it is whole, so a full disk never leaves half of one for the service to read.
copy_back() {
  if is_back "$1" "$2" || is_back "$1" "$2.claude-ops-old"; then return; fi
  partial=$(dirname "$2")/$PARTIAL
  rm -rf "$partial"
  if cp -a "$1" "$partial"; then
    move_back "$partial" "$2"
  else
    rm -rf "$partial"
    fail_for_room
  fi
}

# Making the edits

digest() {
  (cd "$folder" && find "./$(basename "$path")" -xdev -type f -exec sha256sum {} + | sed 's#  \./#  #' | sort | sha256sum)
}

replace_with() {
  if [ -d "$path" ]; then
    find "$path" -mindepth 1 -maxdepth 1 ! -name '.claude-ops-aside-*' -exec rm -rf {} + && cp -a "$1/." "$path/"
  else
    cp -a "$1" "$path"
  fi
}

# Keep this in step with count-owners.sh.
list_owners() {
  from=${value% *} depth=9999
  [ "$verb" != reown-one ] || depth=0
  set -- \( -user "${from%:*}" -group "${from#*:}" \)
  [ "$verb" != own ] || set -- ! "$@"
  find "$path" -xdev -maxdepth $depth \( -name .git -o -name '.claude-ops-aside-*' \) -prune \
    -o "$@" ! -path '*
*' -exec stat -c '%u:%g %a %n' {} +
}

# A file that has gone since it was listed needs no owner.
give_to() {
  cut -d' ' -f3- | while IFS= read -r name; do
    if exists "$name"; then printf '%s\0' "$name"; fi
  done | xargs -0 -r chown -h "$1"
}

save() {
  case $verb in
    remove | empty) walk pack "$path" "$copy" ;;
    swap) cp -a "$path" "$copy" ;;
    trim) gzip -1 <"$path" >"$copy" ;;
    cut)
      tail -c "+$((value + 1))" "$path" >"$copy"
      head -c "$value" "$path" | sha256sum >"$copy.digest"
      ;;
    own | reown | reown-one) list_owners >"$copy" ;;
    chmod) stat -c %a "$path" >"$copy" ;;
  esac
}

# Its end waits in memory, since both disks may be full until the log is empty.
trim_log() {
  if [ "$saved" = true ] && ! gunzip <"$copy" | cmp -s - "$path"; then
    fail "something else is still writing to ${path#"$mount"/}, so it is left as it is"
  fi
  end=$(mktemp -p /dev/shm)
  tail -c $LOG_END "$path" >"$end"
  : >"$path"
  cat "$end" >>"$path"
  rm "$end"
}

# "outside" is only a wish: the folder above may be closed to us, or full.
set_aside() {
  place=$inside
  if [ "$value" = outside ] && make_private "$(dirname "$outside")"; then place=$outside; fi
  if exists "$path"; then walk move "$path" "$place"; else : >"$copy.restored"; fi
}

make_private() {
  is_folder "$1" || mkdir -m 700 "$1" 2>/dev/null
}

apply() {
  case $verb/$saved in
    aside/*) set_aside ;;
    remove/true | empty/true) walk delete_if_packed "$path" "$copy" ;;
    remove/* | empty/*) walk delete "$path" "$copy" ;;
    trim/*) trim_log ;;
    cut/*) truncate -s "$value" "$path" ;;
    swap/*)
      replace_with "$value"
      digest >"$copy.digest"
      ;;
    own/* | reown/* | reown-one/*) give_to "${value#* }" <"$copy" ;;
    chmod/*) chmod "$value" "$path" ;;
  esac
}

# Taking them back

insist() {
  [ "$verb" != aside ] || [ -e "$copy.restoring" ] || [ -e "$copy.restored" ] || exists "$outside" || exists "$inside" ||
    fail "what was set aside of ${path#"$mount"/} is not there. If its disk is not mounted, mount it and try again"
}

discard() {
  [ "$verb" = aside ] || return 0
  rm -rf "$inside" "$outside"
  rmdir "$(dirname "$outside")" 2>/dev/null || :
}

restore_aside() {
  for place in "$outside" "$inside"; do
    if exists "$place"; then walk move_back "$place" "$path"; fi
  done
  discard
}

# Usage: begins_with COMMAND...
begins_with() {
  [ -f "$path" ] && [ "$(head -c "$("$@" | wc -c)" "$path" | sha256sum)" = "$("$@" | sha256sum)" ]
}

whole_log() {
  gunzip <"$copy"
}

log_end() {
  whole_log | tail -c $LOG_END
}

# Usage: write_beside WHAT COMMAND...
write_beside() {
  what=$1 beside=$(name_beside "$path")
  shift
  if ! (umask 77 && "$@" >"$folder/$PARTIAL"); then
    rm -f "$folder/$PARTIAL"
    fail_for_room
  fi
  if [ -f "$path" ]; then chown "$(stat -c %u:%g "$path")" "$folder/$PARTIAL"; fi
  mv "$folder/$PARTIAL" "$beside"
  tell_beside "$path" "$beside" "$what"
}

# The lines that were added since stay at its end. "N.new" holds them while the log is written.
restore_log() {
  if [ ! -e "$copy.new" ]; then
    if begins_with whole_log; then return; fi
    if [ ! -f "$path" ] || { [ -s "$path" ] && ! begins_with log_end; }; then
      write_beside "the old log" whole_log
      return
    fi
    tail -c "+$(($(log_end | wc -c) + 1))" "$path" >"$copy.partial" || fail_for_room
    mv "$copy.partial" "$copy.new"
    sync
  fi
  if { whole_log && cat "$copy.new"; } >"$path" 2>/dev/null; then return; fi
  if { log_end && cat "$copy.new"; } >"$path"; then rm "$copy.new"; fi
  fail_for_room
}

restore_end() {
  if [ ! -f "$path" ] || [ "$(head -c "$value" "$path" | sha256sum)" != "$(cat "$copy.digest")" ]; then
    write_beside "the end that was cut" cat "$copy"
    return
  fi
  # What follows is a part of the old end if this was cut short, and otherwise it is new.
  following=$(($(stat -c %s "$path") - value))
  if [ "$(tail -c "$following" "$path" | sha256sum)" != "$(head -c "$following" "$copy" | sha256sum)" ]; then
    write_beside "the end that was cut" cat "$copy"
    return
  fi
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
  if [ -s "$copy.digest" ] && [ "$(digest)" != "$(cat "$copy.digest")" ]; then
    beside=$path.claude-ops-old
    [ "$path" != "$mount" ] || beside=$mount/.claude-ops-old
    walk copy_back "$copy" "$beside"
    tell_beside "$path" "$beside"
    return
  fi
  free=$(($(stat -f -c '%f * %S' "$path") / 1024))
  [ "$(kilobytes_in "$copy")" -le $((free + $(kilobytes_in "$path"))) ] || fail_for_room
  rm -f "$copy.digest"
  replace_with "$copy" || fail_for_room
}

restore_owners() {
  cut -d' ' -f1 "$copy" | sort -u | while read -r owner; do
    grep "^$owner " "$copy" | give_to "$owner"
  done
}

restore() {
  [ ! -e "$copy.restored" ] || return 0
  : >"$copy.restoring"
  case $verb in
    aside) restore_aside ;;
    remove | empty) if exists "$copy"; then walk copy_back "$copy" "$path"; fi ;;
    trim) restore_log ;;
    cut) restore_end ;;
    swap) restore_tree ;;
    own | reown | reown-one) restore_owners ;;
    chmod) chmod "$(cat "$copy")" "$path" ;;
  esac
  mv "$copy.restoring" "$copy.restored"
}

# A failure ends the undo, and the next try begins a new one. Only a crash leaves the mark behind.
put_back() {
  trap 'rm -f "$kept/undoing"' EXIT
  : >"$kept/undoing"
  sync
  each restore "$@"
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
    [ "$action" = check ] || put_back "$@"
    ;;
  settle)
    if [ -e "$kept/done" ] && [ ! -e "$kept/undoing" ]; then
      echo stands
    elif [ -e "$kept/saved" ]; then
      put_back "$@"
    fi
    ;;
  look) [ ! -e "$kept/done" ] || echo stands ;;
  discard) each discard "$@" ;;
  *) fail "there is no action $action" ;;
esac
