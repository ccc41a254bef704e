import type { ContainerEvent } from "./container-events.ts";
import { composeLabel } from "./containers.ts";

const KEPT = 200;

/** What an engine's events have said of `compose run`, whose containers are mostly removed as they end. */
export class OneOffs {
  #starts: { project: string; at: number }[] = [];
  /** By project and service. */
  readonly #ends = new Map<string, { at: number; exitCode: number }>();

  note({ Action, Actor: { Attributes }, time, timeNano = time * 1e9 }: ContainerEvent): void {
    if (composeLabel(Attributes, "oneoff") !== "True") return;
    const [project = "", at] = [composeLabel(Attributes, "project"), timeNano / 1e6];
    if (Action === "start") this.#starts = [...this.#starts.slice(1 - KEPT), { project, at }];
    // Podman has another name for it.
    const exitCode = Number(Attributes.exitCode ?? Attributes.containerExitCode);
    const key = `${project}/${composeLabel(Attributes, "service")}`;
    if (Action === "die" && exitCode >= 0 && at > (this.#ends.get(key)?.at ?? 0)) this.#ends.set(key, { at, exitCode });
  }

  startsIn = (project: string): number[] => this.#starts.flatMap((one) => (one.project === project ? one.at : []));

  lastEndOf = ({ project, key }: { project: string; key: string }) => this.#ends.get(`${project}/${key}`);
}
