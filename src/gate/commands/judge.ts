import type { Scope } from "../../plan/scope.ts";

/** In the place of a host, for a command that runs inside a service's container. */
export const IN_CONTAINER = "a container";

/** What a rule may ask about the call that it is judging. */
export interface Judge {
  scope: Scope;
  host: string;
  /** Declares that the command prints this file, so that it is checked, with its links resolved too. */
  reads(path: string): void;
  /** The command is not merely unlisted: nobody may approve it. */
  forbid(reason: string | undefined): void;
  /** Judges a command that this one runs in the same place, and says why it is not a read. */
  wrapped(argv: string[]): string | undefined;
  /** The same for one that it runs in a container. */
  inContainer(argv: string[]): string | undefined;
}
