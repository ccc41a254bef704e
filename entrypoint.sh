#!/bin/sh
# Starts as root only to fit the watchdog's user to whatever is mounted, and then runs the command as that user.
# It is also the `claudeops` command inside the container.
set -eu

home=/var/lib/claudeops
state=${CLAUDEOPS_STATE_DIR:-/state}
results=${CLAUDEOPS_RESULTS_DIR:-/results}

# A rootless engine runs as the operator, who is root in here. No other user in here could read their private files.
is_rootless() {
  grep -qE '^ *0 +[1-9][0-9]* +1$' /proc/self/uid_map
}

fit_to_mounts() {
  # Being the person who owns the repos lets it read their private files, and leaves the logs theirs.
  owner=$(stat -Lc %u "${CLAUDEOPS_REPOS_DIR:-/repos}"/* "$state" 2>/dev/null | grep -vx 0 | head -n 1)
  ! is_rootless || owner=0
  [ "${owner:-1000}" = "$(id -u claudeops)" ] || usermod --non-unique --uid "${owner:-1000}" claudeops

  # Docker makes a missing bind mount as root. A read-only one is for the watchdog to report, not a reason to stop.
  mkdir -p "$state" "$results" 2>/dev/null || true
  find "$state/" "$results/" ! -user claudeops -exec chown -h claudeops: {} + 2>/dev/null || true

  socket=${DOCKER_HOST:-/var/run/docker.sock}
  socket=${socket#unix://}
  if [ -S "$socket" ]; then
    group=$(stat -c %g "$socket")
    getent group "$group" >/dev/null || groupadd --gid "$group" "docker-$group"
    usermod --append --groups "$group" claudeops
  fi

  # ssh takes only a key that is its user's alone, and a mount keeps the host's owner and mode.
  rm -rf "$home/.ssh"
  cp -rL /home/claudeops/.ssh "$home/.ssh" || true
  [ ! -f "$home/.ssh/config" ] || sed -i "s|/home/claudeops/|$home/|g" "$home/.ssh/config"
  chown -R claudeops: "$home"
  chmod -R go= "$home"
}

[ "${1:-}" != claudeops ] || shift
if [ "$(id -u)" != 0 ]; then
  exec node /app/dist/cli/main.js "$@"
fi
[ "$(basename "$0")" = claudeops ] || fit_to_mounts
export HOME=$home USER=claudeops LOGNAME=claudeops
set -- node /app/dist/cli/main.js "$@"
if is_rootless; then
  export CLAUDEOPS_IN_IMAGE=rootless
  # Any other user loses root's capabilities by not being root.
  set -- --bounding-set=-all --inh-caps=-all "$@"
fi
exec setpriv --reuid claudeops --regid claudeops --init-groups --no-new-privs "$@"
