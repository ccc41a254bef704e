import type { ButtonSigner } from "./buttons.ts";
import type { Message } from "./message.ts";

export interface DeliveryFailure {
  /** `rejected` is the service's answer to this one message. `failed` may be true of any message. `held` was not sent, to keep room for urgent ones. */
  code: "rejected" | "failed" | "held";
  reason: string;
  /** How long the service asks us to wait. */
  retryAfter?: number;
}

/** One place where the operator is told. */
export interface Channel {
  /** The same from one start to the next. It may hold a secret. */
  id: string;
  /** In words that are safe to show. */
  name: string;
  /** Says why not, if it could not deliver. */
  deliver(message: Message, signal?: AbortSignal): Promise<DeliveryFailure | undefined>;
}

/** Absent outside the daemon, where nobody would hear a tap. */
export type Sign = ButtonSigner["sign"] | undefined;
