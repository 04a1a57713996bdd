import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";

// Below the ports that the system hands out, and in a band for each of Jest's workers.
const [FIRST_PORT, BANDS, BAND_WIDTH] = [12_000, 4, 5000];
const bandStart = FIRST_PORT + (Number(process.env.JEST_WORKER_ID ?? 0) % BANDS) * BAND_WIDTH;
const tried = new Set<number>();

/** A port that stays free while nothing listens on it: no test beside this one can be given it meanwhile. */
export async function freePort(): Promise<number> {
  while (tried.size < BAND_WIDTH) {
    const port = bandStart + randomInt(BAND_WIDTH);
    if (tried.has(port)) continue;
    tried.add(port);
    if (await canListenOn(port)) return port;
  }
  throw new Error(`No port from ${bandStart} on is free.`);
}

async function canListenOn(port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
  } catch {
    return false;
  }
  await once(server.close(), "close");
  return true;
}
