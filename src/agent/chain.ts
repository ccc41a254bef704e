import { bundled, type Config } from "../config/config.ts";
import type { Approval } from "../gate/approvals.ts";
import type { Caller, Gate } from "../gate/gate.ts";
import { readText } from "../repos/files.ts";
import type { Session, Sessions } from "../store/sessions.ts";
import { messageOf } from "../text/words.ts";
import type { Workshop } from "../tools/tool.ts";
import { Toolbox } from "../tools/toolbox.ts";
import { watch } from "../tools/watch.ts";
import { handover, type Sight, type Task, writeBrief } from "./brief.ts";
import type { Claude } from "./claude.ts";
import { nextStep, type Step } from "./escalation.ts";
import { reachOf } from "./reach.ts";
import { converse, type Finding } from "./session.ts";

export const tierOf = (config: Config, tier: number) =>
  [
    {
      model: config.tier1Model,
      prompt: config.tier1Prompt ?? bundled("prompts/tier1-observe.md"),
      turns: 12,
      usd: 0.5,
    },
    {
      model: config.tier2Model,
      prompt: config.tier2Prompt ?? bundled("prompts/tier2-investigate.md"),
      turns: 25,
      usd: 1.5,
    },
  ][tier - 1] ?? {
    model: config.tier3Model,
    prompt: config.tier3Prompt ?? bundled("prompts/tier3-remediate.md"),
    turns: 40,
    usd: 3,
  };

interface ChainParts {
  workshop: Workshop;
  gate: Gate;
  claude: Claude;
  sessions: Sessions;
  sight: Sight;
  /** Probes afresh, and gives those that still fail. */
  verify(services: string[], signal: AbortSignal): Promise<string[]>;
  /** Whether nothing but a prose check says that this service is failing. */
  onlyJudged(service: string): boolean;
  warn(message: string): void;
}

export interface ChainResult extends Omit<Extract<Step, { climb: false }>, "climb"> {
  sessions: Session[];
  findings: Finding[];
  approval?: Approval;
}

/** Runs `first`, and then each higher tier for as long as climbing can help. `started` hears of every session. */
export async function runChain(
  first: Session,
  task: Task,
  parts: ChainParts,
  stop: AbortSignal,
  started: (session: Session) => void,
): Promise<ChainResult> {
  const { workshop, gate, claude, sessions, sight } = parts;
  const { config, mask, hosts } = workshop;
  const { services } = task;
  const toolbox = new Toolbox(workshop, gate);
  const result: ChainResult = { sessions: [], findings: [] };
  const notes: string[] = [];
  const spent = (charge: "restart" | "redeployment", names: string[]) =>
    names.length > 0 && names.every((name) => !gate.allowance(name, charge).left);
  let session = first;
  try {
    started(session);
    const spentBefore = services.filter((name) => spent("restart", [name]));
    for (const warning of await toolbox.connect(stop)) {
      sessions.record(session, { type: "note", text: warning });
      parts.warn(warning);
      notes.push(warning);
    }
    for (;;) {
      const { tier } = session;
      const settings = tierOf(config, tier);
      const caller: Caller = {
        by: `Tier ${tier}`,
        tier,
        services,
        incidents: task.incidents.map(({ id }) => id),
        session: session.id,
        ledger: new Map(),
      };
      if (task.runbooks?.length) toolbox.add({ ...watch, useful: (context) => context.caller.session === first.id });
      const current = session;
      const model = await claude.models.resolve(settings.model);
      const brief = await writeBrief(
        { ...task, runbooks: session === first ? task.runbooks : undefined },
        toolbox.context(caller, stop),
        gate,
        sight,
        notes,
      );
      sessions.update(session, { model });
      sessions.record(session, { type: "start", tier, model, brief });
      const finding = await converse({
        model,
        system: await readText(settings.prompt).catch((error) =>
          Promise.reject(new Error(`${settings.prompt} ${messageOf(error)}`)),
        ),
        brief,
        limits: {
          turns: settings.turns + 3 * (task.runbooks?.length ?? 0),
          usd: settings.usd,
          time: config.sessionTimeout,
        },
        caller,
        toolbox,
        claude,
        stop,
        mask,
        emit: (event) => sessions.record(current, event),
      });
      result.sessions.push(session);
      result.findings.push(finding);
      result.approval = finding.calls.findLast(({ outcome }) => outcome.approval)?.outcome.approval ?? result.approval;
      const failing = task.incidents.length ? await parts.verify(services, stop) : undefined;
      const changed = finding.calls.some(({ outcome }) => outcome.change && outcome.ok);
      const step = nextStep(stop.aborted ? { status: "stopped" } : finding, {
        tier,
        maxTier: config.maxTier,
        dryRun: config.dryRun,
        failing: failing && failing.length > 0,
        judgedLater: changed && Boolean(failing?.every(parts.onlyJudged)),
        approvalWaits: result.approval?.status === "pending",
        reachable: (failing ?? []).some((name) => reachOf(name, workshop.scope(), hosts).length),
        outOfRestarts: Boolean(failing?.every((name) => spentBefore.includes(name))),
        outOfEverything: spent("restart", failing ?? services) && spent("redeployment", failing ?? services),
      });
      if (failing)
        sessions.record(session, {
          type: "note",
          text: `The probes, afterwards:\n${services.slice(0, 5).map(sight.describe).join("\n")}`,
        });
      const outcome = finding.report?.outcome ?? null;
      const summary = [finding.summary, finding.report?.root_cause && `Cause: ${finding.report.root_cause}`]
        .filter(Boolean)
        .join("\n");
      if (!step.climb) {
        sessions.record(session, { type: "end", status: finding.status, outcome, summary });
        return { ...result, impasse: step.impasse, needsHuman: step.needsHuman };
      }
      notes.push(handover(tier, finding, Boolean(failing?.length)));
      session = sessions.begin({
        tier: tier + 1,
        model: tierOf(config, tier + 1).model,
        trigger: "escalation",
        parent_session_id: current.id,
        prompt_text: first.prompt_text,
      });
      started(session);
      sessions.record(current, {
        type: "end",
        status: finding.status === "completed" ? "escalated" : finding.status,
        outcome,
        summary,
        child: session.id,
      });
    }
  } catch (error) {
    const impasse = `the session could not run: ${mask(messageOf(error))}`;
    sessions.record(session, { type: "end", status: "failed", outcome: null, summary: impasse });
    return { ...result, impasse };
  } finally {
    await toolbox.close();
  }
}
