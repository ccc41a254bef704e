// Where Podman's Docker-compatible API differs from Docker's.
import type Docker from "dockerode";
import { dig } from "../text/shapes.ts";

/** Whether the engine says that there is no such thing. Podman says so with a 500 of a container that has just gone. */
export const isMissing = (error: unknown): boolean =>
  Object(error).statusCode === 404 || dig(Object(error).json, "cause") === "no such container";

/** It sends no event for a stop. Its own API says whether a person stopped or killed the container. */
export function wasEndedByUser(api: Docker, id: string, abortSignal: AbortSignal): Promise<boolean> {
  const request = { path: `/libpod/containers/${id}/json`, method: "GET", statusCodes: { 200: true }, abortSignal };
  return new Promise((resolve) =>
    api.modem.dial(request, (_error, answer) => resolve(dig(answer, "State", "StoppedByUser") === true)),
  );
}
