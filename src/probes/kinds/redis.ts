import type { Socket } from "node:net";
import { percent } from "../../text/shapes.ts";
import { oneLine } from "../../text/words.ts";
import { DATABASE_KEYS, judgeLoad, loginOf } from "../database.ts";
import { endpoint, withSocket } from "../network.ts";
import { defineKind, fail, pass } from "../probe.ts";

const MAX_REPLY = 100_000;

const encode = (words: string[]) =>
  `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("")}`;

/** Sends the commands and QUIT, and gives everything that comes back. */
async function converse(socket: Socket, commands: string[][]): Promise<string> {
  socket.write([...commands, ["QUIT"]].map(encode).join(""));
  let reply = "";
  for await (const chunk of socket) {
    reply += chunk;
    if (reply.length > MAX_REPLY || !/^[+$-]/.test(reply)) break;
  }
  return reply;
}

export const redis = defineKind(
  "redis",
  { redis: endpoint(6379), max_memory: percent.optional(), ...DATABASE_KEYS },
  (spec, context) =>
    withSocket(spec.redis, context, async (socket) => {
      const { user, password } = loginOf(spec.redis, spec);
      const login = password ? [["AUTH", ...(user ? [user] : []), password]] : [];
      const reply = await converse(socket, [...login, ["PING"], ["INFO"]]);
      if (!password && /^-(NOAUTH|DENIED)/.test(reply)) return pass("Redis answers, and wants a password");
      if (!/^\+PONG/m.test(reply)) {
        return fail(
          oneLine(
            /^-(.*)/m.exec(reply)?.[1] ??
              (reply ? "the answer is not Redis's" : "the connection was closed with no answer"),
          ),
        );
      }
      const value = (name: string) => Number(new RegExp(`^${name}:(\\d+)`, "m").exec(reply)?.[1]);
      if (!value("maxclients")) return pass("Redis answers");
      // A cache that evicts is meant to be full.
      const share =
        /^maxmemory_policy:noeviction/m.test(reply) && value("maxmemory")
          ? (value("used_memory") / value("maxmemory")) * 100
          : 0;
      return judgeLoad(spec, { used: value("connected_clients"), most: value("maxclients") }, [
        ...(share > (spec.max_memory ?? Infinity) ? [`${Math.round(share)}% of its memory limit is in use`] : []),
        ...(/^rdb_last_bgsave_status:err/m.test(reply) ? ["its last save to disk failed"] : []),
      ]);
    }),
);
