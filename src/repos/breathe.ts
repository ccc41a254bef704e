import { setImmediate } from "node:timers/promises";

const LONGEST_STRETCH = 20;

let breathed = 0;

/** Lets due probes run during long work. Awaiting a value that is already there, such as a cached file, does not. */
export async function breathe(): Promise<void> {
  if (performance.now() - breathed < LONGEST_STRETCH) return;
  await setImmediate();
  breathed = performance.now();
}
