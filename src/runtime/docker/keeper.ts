// A prune takes every volume that no container has, and every container that does not run. So for as long as our volume
// holds the copies for a change, one container has it, and sleeps.
import { HELPER_LABEL } from "../../hosts/containers.ts";
import { deadline } from "../../hosts/engine.ts";
import { MINUTE } from "../../text/units.ts";
import { unlessDone, unlessMissing } from "./answers.ts";
import { BUSYBOX } from "./helpers.ts";
import type { DockerHost } from "./service.ts";

const nameOn = ({ helpers }: DockerHost) => `${helpers.volumeName}-keeper`;

async function createKeeper(docker: DockerHost): Promise<void> {
  const { engine, helpers } = docker;
  await (await engine.api()).createContainer({
    name: nameOn(docker),
    Image: await helpers.image(),
    Entrypoint: [BUSYBOX, "sleep", String(2 ** 31 - 1)],
    User: "65534",
    StopSignal: "SIGKILL",
    Labels: { [HELPER_LABEL]: "keeper", "com.centurylinklabs.watchtower.enable": "false" },
    HostConfig: {
      Mounts: [{ Type: "volume", Source: helpers.volumeName, Target: "/kept", ReadOnly: true }],
      NetworkMode: "none",
      CapDrop: ["ALL"],
      SecurityOpt: ["no-new-privileges"],
      RestartPolicy: { Name: "always" },
      LogConfig: { Type: "none", Config: {} },
    },
    ...deadline(MINUTE),
  });
}

export async function runKeeper(docker: DockerHost): Promise<void> {
  const keeper = (await docker.engine.api()).getContainer(nameOn(docker));
  const found = await unlessMissing(keeper.inspect(deadline()));
  if (!found) await createKeeper(docker);
  if (!found?.State.Running && (await docker.helpers.hasBusybox())) await unlessDone(keeper.start(deadline(MINUTE)));
}

export async function removeKeeper(docker: DockerHost): Promise<void> {
  const keeper = (await docker.engine.api()).getContainer(nameOn(docker));
  if (await unlessMissing(keeper.inspect(deadline()))) await unlessMissing(keeper.remove({ force: true }));
}
