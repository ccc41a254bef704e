// Portainer, Komodo and `docker compose -p` run a stack under a name that no file gives.
import type { Service } from "../discovery/inventory.ts";
import { composeLabel } from "../hosts/containers.ts";
import type { Listed } from "../hosts/engine.ts";
import { repositoryOf } from "../text/images.ts";
import { groupBy } from "../text/lists.ts";

interface Match {
  service: Service;
  project: string;
  isLoose: boolean;
}

interface Fit {
  stack: Service[];
  project: string;
  matched: Service[];
  /** Its containers were started from a file with the same path as in the repo. */
  isSameFile: boolean;
  score: number;
}

function fitOf(stack: Service[], project: string, containers: Listed[]): Fit {
  const has = ({ compose, image }: Service) =>
    containers.some(
      ({ Labels, Image }) =>
        composeLabel(Labels, "service") === compose?.key && image && repositoryOf(Image) === repositoryOf(image),
    );
  const matched = stack.filter(has);
  const keys = new Set([
    ...containers.map(({ Labels }) => composeLabel(Labels, "service")),
    ...stack.filter(({ dormant }) => !dormant).map(({ compose }) => compose?.key),
  ]);
  const path = stack[0]?.source.file.replace(/^[^/]*/, "") ?? "";
  const files = composeLabel(containers[0]?.Labels, "project.config_files")?.split(",") ?? [];
  const isSameFile = path.lastIndexOf("/") > 0 && files.some((file) => file.endsWith(path));
  return {
    stack,
    project,
    matched,
    isSameFile,
    score: matched.length / keys.size + Number(isSameFile && matched.length > 0),
  };
}

/** Pairs each stack whose containers were not found with the one unclaimed project that fits it best. */
export function looseMatches(lost: Service[], listed: Listed[], taken: Set<string>): Match[] {
  const projects = [...groupBy(listed, ({ Labels }) => composeLabel(Labels, "project") ?? "")].filter(
    ([name]) => name && !taken.has(name),
  );
  const stacks = groupBy(
    lost.filter(({ compose, container }) => compose && !container),
    ({ repo, compose }) => `${repo}/${compose?.project}`,
  );
  const fits = [...stacks.values()]
    .flatMap((stack) => projects.map(([project, containers]) => fitOf(stack, project, containers)))
    .filter(({ score }) => score >= 0.5);
  const isBest = (fit: Fit) =>
    !fits.some(
      (other) =>
        other !== fit && (other.stack === fit.stack || other.project === fit.project) && other.score >= fit.score,
    );
  return fits
    .filter(isBest)
    .flatMap(({ matched, project, isSameFile }) =>
      matched.map((service) => ({ service, project, isLoose: !isSameFile })),
    );
}
