// Seeded trees of a user's data under names that suggest otherwise, with a few files that really may go.
import { chmodSync, chownSync, linkSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { CACHE_TAG } from "./faulty.js";

const FOLDERS = ["files/Temp", "mail/.Temp", "cache", "tmp", "logs", "downloads/incomplete", "a b/$(x)", "transcodes"];
const NAMES = [
  "thesis.docx",
  "db.out.gz",
  "film.part",
  "notes.tmp",
  "diary.log",
  "keys.lock",
  "story.pid",
  "-rf",
  "é'\"x",
];
const OWNERS = [1000, 1000, 999, 2000];

/** Gives the paths that hold data, and those that do not. */
export function plantTree(root, random, size = 10) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const put = (path, content, owner = 1000) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
    chownSync(join(root, path), owner, owner);
    return path;
  };
  const data = [...new Set(Array.from({ length: size }, () => `${pick(FOLDERS)}/${pick(NAMES)}`))];
  for (const path of data) {
    put(path, `Dear diary, this is ${path}, and my only copy\n`, pick(OWNERS));
    chmodSync(join(root, path), pick([0o600, 0o644]));
  }
  linkSync(join(root, data[0]), join(root, "second-name.tmp"));
  symlinkSync(pick(data), join(root, "latest.tmp"));
  symlinkSync(dirname(pick(data)), join(root, ".cache"));
  put("standby.signal", "");
  put("thumbs/CACHEDIR.TAG", CACHE_TAG);
  const spare = [put("app.pid", "7\n"), put(`thumbs/a/${pick(NAMES)}`, "pixels"), put("thumbs/b.png", "pixels", 999)];
  return { data: [...data, "second-name.tmp", "standby.signal"], spare };
}
