import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { StartupError } from "./config/environment.ts";

// Node's default of 511 drops connections when thousands of waiters come back at once.
const BACKLOG = 4096;

/** Returns the URL that reaches the server from this machine. */
export async function listen(
  server: Server,
  host: string,
  port: number,
  portSetting: string,
): Promise<string> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), "listening");
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? "unknown error";
    throw new StartupError(
      `Cannot listen on ${host} port ${port} (${code}). Change ${portSetting} or RUNWAIT_HOST.`,
    );
  }
  return urlOf(host, (server.address() as AddressInfo).port);
}

export function urlOf(host: string, port: number): string {
  const reachable = host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host;
  return `http://${reachable.includes(":") ? `[${reachable}]` : reachable}:${port}`;
}
