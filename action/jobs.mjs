import { setTimeout as sleep } from "node:timers/promises";
import { log } from "./runner.mjs";
import { exchange } from "./service.mjs";

const EVERY_MS = 2000;

/** @typedef {import("#shared/schemas/replies").Progress} Progress */

/**
 * Logs each job and step as it begins and ends. The verdict does not depend on this, so its failures pass in silence.
 * @param {string} taskUrl
 * @param {AbortSignal} over
 */
export async function logJobsUntil(taskUrl, over) {
  const told = new Set();
  while (!over.aborted) {
    /** @type {unknown} */
    const reply = await exchange("GET", `${taskUrl}/jobs`, { patienceMs: 0 }).catch(() => null);
    const { runs = [] } = /** @type {Partial<import("#shared/schemas/replies").JobList>} */ (reply ?? {});
    for (const { step, run_id, jobs } of runs) {
      const lines = jobs.flatMap(({ steps, ...job }) => [
        ...steps.flatMap((part) => lineOf(`${job.name} / ${part.name}`, part)),
        ...lineOf(job.name, job),
      ]);
      for (const line of lines.filter((one) => !told.has(run_id + one))) {
        told.add(run_id + line);
        log(`${step}: ${line}`);
      }
    }
    await sleep(EVERY_MS, undefined, { signal: over }).catch(() => undefined);
  }
}

/**
 * @param {string} path
 * @param {Progress} part
 */
function lineOf(path, { status, conclusion, started_at, completed_at }) {
  if (conclusion === null) return status === "in_progress" ? [`${path}: running`] : [];
  const seconds = (Date.parse(completed_at ?? "") - Date.parse(started_at ?? "")) / 1000;
  return [`${path}: ${conclusion}${seconds >= 0 ? ` (${seconds}s)` : ""}`];
}
