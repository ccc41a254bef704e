/** One connection to a container's own address. */
export interface Exchange {
  address: string;
  port: number;
  request: Buffer;
  /** How many pieces of the answer to wait for. With none, it only connects. `http` is a head, and the start of a body. */
  reads: number | "http";
  timeout: number;
}

export interface Reply {
  connected: boolean;
  timedOut: boolean;
  answer: Buffer;
  /** Why it could not connect. */
  problem?: string;
}
