import { splitUrls } from "../../config/apprise-urls.ts";
import { schemeOf } from "../../notify/apprise.ts";
import { channelsOf } from "../../notify/channels.ts";
import { runProgram, succeeded, whyFailed } from "../../system/program.ts";
import { SECOND } from "../../text/units.ts";
import { attempt, type Row, type Subject } from "./rows.ts";

/** Before 1.3, Apprise sends an ntfy token as a user name, and the server refuses it. */
const sendsTokenWrongly = (url: string, version: string) =>
  /^ntfys?:.*(\btk_|[?&](token=|auth=token))/.test(url) && version.localeCompare("1.3", "en", { numeric: true }) < 0;

export async function appriseRows({ config }: Subject): Promise<Row[]> {
  const urls = splitUrls(config.secret("appriseUrls"));
  if (!urls.length && channelsOf(config).length) return [];
  if (!urls.length) return [["note", "Apprise", "CLAUDEOPS_APPRISE_URLS is not set, so outages reach only the log."]];
  const run = (args: string[], env = {}) =>
    runProgram(["apprise", ...args], { env: { ...config.childEnv, ...env }, timeout: 30 * SECOND });
  const said = await run(["--version"]);
  const version = /\d+\.\d+(\.\d+)?/.exec(said.stdout)?.[0];
  if (!version) return [["FAULT", "Apprise", `${whyFailed(said)}. Install it, or use the image.`]];
  const parse = (url: string, i: number) =>
    attempt(`Apprise URL ${i + 1}`, "Check it against Apprise's documentation, or use a newer Apprise.", async () => {
      const output = await run(["--dry-run", "--body=test"], { APPRISE_URLS: url });
      if (!succeeded(output))
        throw new Error(output.failure ?? `Apprise ${version} does not understand this ${schemeOf(url)}:// URL`);
      if (sendsTokenWrongly(url, version)) throw new Error(`Apprise ${version} cannot send an ntfy token`);
      return `${schemeOf(url)}:// is understood; "${config.command} notify-test" sends to it`;
    });
  return [["ok", "Apprise", `version ${version}`], ...(await Promise.all(urls.map(parse)))];
}
