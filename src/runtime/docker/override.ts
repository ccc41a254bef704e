import { posix } from "node:path";
import type { Inspected } from "../../hosts/engine.ts";
import { isInside } from "../../repos/files.ts";
import { asPatch, asShown, editsBetween } from "../../repos/line-edits.ts";
import { HIDDEN, isPlainSetting } from "../../secrets/changed-values.ts";
import { isSecretName } from "../../secrets/names.ts";
import { formatMemory } from "../../text/units.ts";
import { listOf } from "../../text/words.ts";
import type { Proposal } from "../runtime.ts";
import type { Overrides, RedeployStep, SettingsStep } from "../steps.ts";
import { unlessMissing } from "./answers.ts";
import type { NewEntry } from "./archive.ts";
import { readArchive } from "./archive.ts";
import { Checkout } from "./checkout.ts";
import { imageNameOf, ownMountsOf } from "./container-spec.ts";
import { imageOf } from "./healthy-state.ts";
import { requireImagesOf } from "./images.ts";
import { environmentEdit, imageEdit, memoryEdit } from "./lasting-edits.ts";
import { limitsFor, planMemory } from "./memory-limit.ts";
import { redeploy, surveyReplacement, TEMPORARY_NOTES } from "./redeploy.ts";
import type { DockerService } from "./service.ts";
import { environmentOf, existingContainers, idsOf, onHost } from "./service.ts";

async function fileOverride(target: DockerService, container: Inspected, path: string, content: string) {
  const from = (await target.engine.api()).getContainer(container.Id);
  const [now] = (await unlessMissing(readArchive(from, path, { entries: 1, bytes: 256_000 })))?.entries ?? [];
  const mount = ownMountsOf(container, target.helpers).findLast(({ Destination }) => isInside(Destination, path));
  if (now && (now.type !== "file" || !now.content)) throw new Error(`${path} is not a small file`);
  // Docker would make an empty file there, to mount over.
  if (!now && mount) throw new Error(`${path} does not exist, and no file can be added inside a mount`);
  const inner = mount && posix.relative(mount.Destination, path);
  const checkout = Checkout.of(target, container);
  const inRepo = mount && checkout?.pathOf(posix.join(mount.Source, inner ?? ""));
  const name = inRepo === undefined ? path : (checkout?.nameOf(inRepo) ?? path);
  const present = now?.content?.toString() ?? "";
  // The new lines are the caller's own, and the operator must see them whole.
  const edits = (await editsBetween(name, present, content)).map((edit) => ({
    ...edit,
    remove: asShown(edit, present, content).remove,
  }));
  const entry: NewEntry = {
    uid: now?.uid,
    gid: now?.gid,
    mode: (now?.mode ?? 0o644) & 0o777,
    path: "",
    content: Buffer.from(content),
  };
  const covers =
    mount && now?.content ? [{ mount: mount.Destination, path: inner ?? "", hash: target.hash(now.content) }] : [];
  return {
    overlay: { path, entries: [entry] },
    covers,
    effect: asPatch(edits),
    edits: inRepo === undefined ? [] : edits,
  };
}

async function environmentOverride(target: DockerService, container: Inspected, [name, value]: [string, string]) {
  const now = environmentOf(container)[name];
  const shown = now !== undefined && (isSecretName(name) || !isPlainSetting(name, now)) ? HIDDEN : (now ?? "not set");
  const exact = await environmentEdit(Checkout.of(target, container), name, now, value);
  const edits = exact.map((edit) => ({ ...edit, remove: asShown(edit).remove }));
  return { effect: `environment ${name}: ${shown} → ${value}`, edits };
}

async function localImage(target: DockerService, name: string): Promise<{ id: string; name: string }> {
  const found = await unlessMissing((await target.engine.api()).getImage(name).inspect());
  if (!found) throw new Error(`the image ${name} is not on that host, and an override pulls none`);
  return { id: found.Id, name };
}

function withValues(
  current: Inspected,
  { environment = {}, memory }: Overrides,
  imageEnvironment: string[] | undefined,
): Inspected {
  const result = structuredClone(current);
  const kept = (current.Config.Env ?? []).filter(
    (line) => !imageEnvironment?.includes(line) && !((line.split("=")[0] ?? "") in environment),
  );
  result.Config.Env = [...kept, ...Object.entries(environment).map(([name, value]) => `${name}=${value}`)];
  if (memory) Object.assign(result.HostConfig, limitsFor(current, memory));
  return result;
}

async function planRedeploy(
  target: DockerService,
  containers: [Inspected, ...Inspected[]],
  values: Overrides,
  room: number,
): Promise<Proposal<SettingsStep>> {
  const [first] = containers;
  const { environment = {}, files = {}, memory } = values;
  const image = values.image ? await localImage(target, values.image) : undefined;
  if (!image) await requireImagesOf(target, containers);
  const overridden = await Promise.all(
    Object.entries(files).map(([path, content]) => fileOverride(target, first, path, content)),
  );
  const parts = [
    ...(await Promise.all(Object.entries(environment).map((entry) => environmentOverride(target, first, entry)))),
    ...overridden,
    ...(image
      ? [
          {
            effect: `image: ${imageNameOf(first)} → ${image.name}`,
            edits: await imageEdit(Checkout.of(target, first), image.name),
          },
        ]
      : []),
    ...(memory
      ? [
          {
            effect: `memory limit: ${formatMemory(memory)}`,
            edits: await memoryEdit(Checkout.of(target, first), memory),
          },
        ]
      : []),
  ];
  const names = [
    ...Object.keys(environment),
    ...Object.keys(files),
    ...(image ? ["the image"] : []),
    ...(memory ? ["the memory limit"] : []),
  ];
  const { proposal: replacement, keepsLayer } = await surveyReplacement(target, containers, room);
  return {
    ...replacement,
    summary: `override ${listOf(names, 5)} of ${target.service.name}${onHost(target)}`,
    effect: parts.map(({ effect }) => effect).join("\n"),
    facts: [{ type: "new_value" }, ...replacement.facts],
    temporary: { notes: TEMPORARY_NOTES, edits: parts.flatMap(({ edits }) => edits) },
    step: {
      type: "redeploy",
      containers: idsOf(containers),
      values: { ...values, imageId: image?.id },
      keepsLayer,
      covers: overridden.flatMap(({ covers }) => covers),
      onlyFiles: parts.length === overridden.length,
    },
  };
}

export async function overrideValues(target: DockerService, step: RedeployStep, name: string): Promise<void> {
  const { values = {} } = step;
  const [first] = await existingContainers(target);
  const image = values.imageId ? { id: values.imageId, name: values.image ?? "" } : undefined;
  // What the old image set must not hide what the new one sets.
  const inherited = image && (await imageOf(await target.engine.api(), first)).inspected?.Config?.Env;
  const overridden = await Promise.all(
    Object.entries(values.files ?? {}).map(([path, content]) => fileOverride(target, first, path, content)),
  );
  await redeploy(target, name, step, {
    overlays: overridden.map(({ overlay }) => overlay),
    base: (current) => withValues(current, values, inherited),
    image: (current) => image ?? { id: current.Image, name: imageNameOf(current) },
  });
}

export async function planOverride(
  target: DockerService,
  values: Overrides,
  earlier: SettingsStep[],
  room: number,
): Promise<Proposal<SettingsStep>> {
  const containers = await existingContainers(target);
  const { memory, ...others } = values;
  const onlyMemory = Object.values(others).every((value) => value === undefined);
  // Docker cannot take a limit off a container again, so the first one needs a new container.
  if (!memory || !onlyMemory || !containers[0].HostConfig.Memory) return planRedeploy(target, containers, values, room);
  const declared = earlier.find((step) => step.type === "memory")?.before[0]?.memory;
  return planMemory(target, containers, memory, declared);
}
