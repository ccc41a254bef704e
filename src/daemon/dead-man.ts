import { spawn } from "node:child_process";
import { MINUTE, SECOND } from "../text/units.ts";

// A blocked event loop cannot end its own process, so a shell waits for a line from it. It takes two silences in a row,
// so that a machine that was suspended is not taken for a hang.
const DEAD_MAN = `
  missed=0
  while [ $missed -lt 2 ]; do
    timeout "$1" sh -c "read -r _"
    case $? in 0) missed=0 ;; 124) missed=$((missed + 1)) ;; *) exit ;; esac
  done
  echo "The watchdog has stopped responding. It is being killed, so that Docker or systemd restarts it." >&2
  [ -z "$2" ] || touch "$2"
  kill -9 $PPID`;

/** Ends this process when its event loop has stood still for twice `patience`, and makes the file `flag` to say so. */
export function deadMan(patience = MINUTE, flag = ""): void {
  const shell = spawn("sh", ["-c", DEAD_MAN, "sh", String(patience / SECOND), flag], {
    stdio: ["pipe", "ignore", "inherit"],
  });
  for (const emitter of [shell, shell.stdin]) emitter.on("error", () => {});
  setInterval(() => shell.stdin.write("\n"), patience / 2);
}
