import { isMissing } from "../../hosts/podman.ts";

/** Gives nothing where the engine answers that there is no such thing. */
export const unlessMissing = <T>(request: Promise<T>): Promise<T | undefined> =>
  request.catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));

/** The engine answers 304 to starting what runs, and to stopping what does not. */
export const unlessDone = <T>(request: Promise<T>): Promise<T | undefined> =>
  request.catch((error) => (Object(error).statusCode === 304 ? undefined : Promise.reject(error)));
