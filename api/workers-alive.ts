import type { Database } from "#shared/store/database";
import { liveWorkers } from "#shared/store/heartbeats";

const FRESH_MS = 500;
const NO_WORKER = "No worker is alive, so nothing will happen until one starts.";

/** Asks Redis now and then, and not for each POST. */
export function workerWarnings(db: Database): () => Promise<string[]> {
  let [answer, askedAt] = [Promise.resolve<string[]>([]), 0];
  return () => {
    if (Math.abs(Date.now() - askedAt) > FRESH_MS) {
      askedAt = Date.now();
      answer = liveWorkers(db).then(
        ({ size }) => (size > 0 ? [] : [NO_WORKER]),
        () => [],
      );
    }
    return answer;
  };
}
