import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { AUTHORIZATION, type Stage } from "#rig/stage";
import { until } from "#rig/until";
import type { Result } from "./result.ts";
import { postTasks, probe, setUp, startBaseline } from "./setup.ts";

const WAITERS = 10_000;
const AT_ONCE = 100;
const IDLE_MS = 10_000;

/** Each waits on a task of its own, in a process that has done nothing else. */
export async function waiters(stage: Stage): Promise<Result[]> {
  const { api, client, fleet, settings } = await setUp(stage);
  await postTasks(api.url, WAITERS);
  const ids: string[] = [];
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await client.list({ limit: 100, cursor });
    ids.push(...page.tasks.map(({ id }) => id));
    cursor = page.next_cursor;
  }
  await fleet.restart(api);

  const ours = await hold(api, ids);
  const commands = await idleCommands(settings.RUNWAIT_REDIS_URL ?? "");
  const ofWaiters = commands.filter((command) => !isHealthCheck(command)).length;
  ours.release();
  const theirs = await hold(await startBaseline(stage, "api", settings), ids);
  theirs.release();

  return [
    {
      measure: "Resident memory a waiter, with 10,000",
      runwait: ours.text,
      baseline: `${theirs.text}, bare Express`,
      target: "at most 25 KB",
      met: ours.kilobytes <= 25,
    },
    {
      measure: "Redis commands in 10 idle seconds, beside the process's health checks",
      runwait: `${ofWaiters}, beside ${commands.length - ofWaiters}`,
      baseline: "",
      target: "0",
      met: ofWaiters === 0,
    },
  ];
}

async function idleCommands(url: string): Promise<string[][]> {
  const client = new Redis(url, { lazyConnect: true });
  const monitor = await client.monitor();
  const commands: string[][] = [];
  monitor.on("monitor", (_: string, command: string[]) => commands.push(command));
  await sleep(IDLE_MS);
  monitor.disconnect();
  return commands;
}

/** A process makes these however many wait on it. They show a connection that has gone mute, and read the clock. */
const isHealthCheck = ([name, ...words]: string[]) =>
  name === "subscribe" || name === "TIME" || words.some((word) => /(^|:)probe\b/.test(word));

async function hold({ url, child }: { url: string; child: ChildProcess }, ids: string[]) {
  const held = async () => {
    const metrics = await (await fetch(`${url}/metrics`, { headers: AUTHORIZATION })).text();
    return Number(/^runwait_waiters\S* (\d+)/m.exec(metrics)?.[1]);
  };
  await held();
  const before = await probe(child, "memory");
  const sockets: Socket[] = [];
  for (const id of ids) {
    const socket = connect(Number(new URL(url).port), "127.0.0.1");
    socket.write(
      `GET /api/v1/tasks/${id}?timeout=290 HTTP/1.1\r\nhost: bench\r\nauthorization: ${AUTHORIZATION.authorization}\r\n\r\n`,
    );
    if (sockets.push(socket) % AT_ONCE === 0) await once(socket, "connect");
  }
  await until("every waiter to be held", async () => (await held()) === ids.length);
  const after = await probe(child, "memory");

  const each = (field: "rss" | "heapUsed") => (after[field] - before[field]) / ids.length / 1000;
  return {
    kilobytes: each("rss"),
    text: `${each("rss").toFixed(1)} KB (heap ${each("heapUsed").toFixed(1)} KB)`,
    release() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
