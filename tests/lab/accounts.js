import { chownSync, mkdirSync } from "node:fs";
import { until } from "./lab.js";

const NOBODY = 65534;

/** For a server that refuses to run as root: its folder, the options to start it with, and a way to run its set-up. */
export function unprivileged(lab, name, files = {}) {
  const folder = lab.path(name);
  const root = process.getuid() === 0;
  mkdirSync(folder);
  lab.write(files, name);
  if (root) for (const file of ["", ...Object.keys(files)]) chownSync(lab.path(name, file), NOBODY, NOBODY);
  const options = {
    cwd: folder,
    env: { PATH: process.env.PATH, HOME: folder },
    ...(root && { uid: NOBODY, gid: NOBODY }),
  };
  const finish = async (program, args) => {
    const child = lab.spawn(program, args, options);
    await until(() => child.exitCode !== null);
    if (child.exitCode) throw new Error(child.output);
  };
  return { folder, options, finish };
}
