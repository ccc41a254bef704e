import { whyFailed } from "../../system/program.ts";
import { word } from "../../text/shapes.ts";
import { SECOND } from "../../text/units.ts";
import { defineKind, fail, pass, skip } from "../probe.ts";

const shape = { ping: word.refine((name) => /^[\w:][\w.:-]*$/.test(name), "must be a host's name or address") };

export const ping = defineKind("ping", shape, async (spec, { hosts, probe, signal }) => {
  const address = hosts.find(spec.ping)?.address ?? hosts.resolveLocalhost(spec.ping, probe.host);
  const seconds = Math.max(1, Math.floor(probe.timeout / SECOND) - 1);
  // With a deadline, ping goes on sending until one packet is answered.
  const output = await hosts.run("local", ["ping", "-n", "-c", "1", "-w", String(seconds), address], {
    timeout: probe.timeout,
    signal,
  });
  const time = /time[=<]([\d.]+) ms/.exec(output.stdout)?.[1];
  if (time) return { ...pass("answers"), latency: Number(time), peer: address };
  if (/not known|resolution|bad address|no address/i.test(output.stderr)) return fail("name not found", "dns");
  const cannotRun = (output.failure && !signal.aborted) || /not permitted|permission denied/i.test(output.stderr);
  return cannotRun
    ? skip(`ping cannot be run here: ${whyFailed(output)}`)
    : fail(`no answer within ${seconds} s`, "unreachable");
});
