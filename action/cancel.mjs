// `cancel-on-interrupt`. The main step records which task it is waiting for, until it stops waiting of its own accord.
import { log, saveState } from "./runner.mjs";
import { call, serviceUrl } from "./service.mjs";

// The runner gives a cancelled job five minutes in all.
const PATIENCE_MS = 60_000;

/**
 * @template Result
 * @param {Promise<{ id: string }>} submitting
 * @param {() => Promise<Result>} wait
 */
export async function cancellingOnInterrupt(submitting, wait) {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, () => {
      void submitting.then(({ id }) => cancelIfStillWaiting(id)).finally(() => process.exit(130));
    });
  }
  saveState("waiting_for", (await submitting).id);
  try {
    return await wait();
  } finally {
    saveState("waiting_for", "");
  }
}

export async function cancelIfStillWaiting(/** @type {string | undefined} */ id) {
  if (!id) return;
  await call("POST", `${serviceUrl()}/api/v1/tasks/${encodeURIComponent(id)}/cancel`, {
    patienceMs: PATIENCE_MS,
  });
  saveState("waiting_for", "");
  log(`The job was interrupted, so task ${id} is being cancelled.`);
}
