// `npm start`: reads .env, and runs the watchdog, or the demo when there is nothing to watch.
import { existsSync, readFileSync } from "node:fs";
import { loadConfig } from "../dist/config/config.js";
import { readRepos } from "../dist/repos/repo.js";
import { decode } from "../dist/text/decode.js";
import { parseDotenv } from "../dist/text/variables.js";

if (existsSync(".env")) {
  for (const [name, value] of Object.entries(parseDotenv(decode(readFileSync(".env")), process.env))) {
    process.env[name] ??= value;
  }
}

async function emptyReposFolder() {
  try {
    const { reposDir } = loadConfig();
    return (await readRepos(reposDir, [])).length ? undefined : reposDir;
  } catch {
    // The command says what is wrong with the settings.
    return undefined;
  }
}

const empty = process.argv.length === 2 && (await emptyReposFolder());
if (empty) {
  console.log(`There is no repo to watch in ${empty}, so here is the demo.`);
  process.argv.push("demo");
}
await import("../dist/cli/main.js");
