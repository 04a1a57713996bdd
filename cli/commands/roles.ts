import { useRedisTime } from "#shared/store/connection/clock";
import { EXIT } from "../exit.ts";
import { untilStopped } from "./until-stopped.ts";

/** Runs the API or the worker in this process, and loads only that one. */
export async function runRole(role: "api" | "worker"): Promise<number> {
  const stopped = untilStopped();
  useRedisTime();
  const start =
    role === "api" ? (await import("#api/start")).startApi : (await import("#worker/start")).startWorker;
  const running = await start(process.env);
  if (process.connected) process.send?.({ url: "url" in running ? running.url : null });
  await stopped;
  await running.stop();
  return EXIT.success;
}
