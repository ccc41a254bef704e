import { dig, textOf } from "../text/shapes.ts";
import { SECOND } from "../text/units.ts";
import { messageOf, oneLine } from "../text/words.ts";

type ErrorCode =
  "key_rejected" | "account_stopped" | "rate_limited" | "unreachable" | "off" | "unknown_model" | "refused";

/** A request that got no answer from a model. */
export class ModelError extends Error {
  readonly code: ErrorCode;
  /** How long the API asked us to wait. */
  retryAfter: number | undefined;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }

  /** Whether no model can be reached, so that another tier would fare no better. */
  get affectsAllModels(): boolean {
    return this.code !== "unknown_model" && this.code !== "refused";
  }

  /** Whether it is likely to end with nobody doing anything. */
  get willPass(): boolean {
    return this.code === "rate_limited" || this.code === "unreachable";
  }
}

/** The API has no code of its own for some of these, only a 400 and its words. */
const OUT_OF_MONEY = /credit balance|usage limits|spend_limit_reached|on_hold/i;

/** An error in the middle of a stream has no status of its own. */
const STATUS_BY_TYPE: Record<string, number | undefined> = {
  invalid_request_error: 400,
  authentication_error: 401,
  billing_error: 402,
  permission_error: 403,
  not_found_error: 404,
  request_too_large: 413,
  rate_limit_error: 429,
};

function classify(error: unknown): ModelError {
  const { error: body, errorCode, cause } = Object(error);
  const status = Object(error).status ?? STATUS_BY_TYPE[textOf(dig(body, "error", "type")) ?? ""];
  const said = oneLine(textOf(dig(body, "error", "message")) ?? messageOf(cause?.cause ?? error), 200);
  if (status === 402 || OUT_OF_MONEY.test(`${said} ${errorCode}`))
    return new ModelError("account_stopped", `the Claude API has stopped this account (${said})`);
  if (status === 401 || status === 403)
    return new ModelError("key_rejected", `the Claude API rejected the key (${status}: ${said})`);
  if (status === 429) return new ModelError("rate_limited", `the Claude API is limiting our rate (${said})`);
  if (status === 404) return new ModelError("unknown_model", `the Claude API does not know the model (${said})`);
  if (status >= 400 && status < 500 && status !== 408 && status !== 409)
    return new ModelError("refused", `the Claude API refused the request (${status}: ${said})`);
  return new ModelError("unreachable", `the Claude API cannot be reached (${status ? `${status}: ` : ""}${said})`);
}

export function explainApiError(error: unknown): ModelError {
  const explained = classify(error);
  const header: string = Object(error).headers?.get?.("retry-after") ?? "";
  // It is seconds, or a date.
  const wait = /^[\d.]+$/.test(header) ? Number(header) * SECOND : Date.parse(header) - Date.now();
  explained.retryAfter = wait > 0 ? wait : undefined;
  return explained;
}
