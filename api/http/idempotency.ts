import type { IncomingMessage, ServerResponse } from "node:http";
import { InvalidInput } from "#shared/schemas/validator";
import type { Database } from "#shared/store/database";
import { readOwners, readTask } from "#shared/store/read-tasks";
import type { Idempotency, Task } from "#shared/task/state/task";
import { idempotencyClaim } from "#shared/task/steps/claims";
import { sha256, withSortedKeys } from "#shared/text/digest";
import type { Caller } from "../auth/caller.ts";
import { Problem } from "./problem.ts";

const MAX_KEY_LENGTH = 255;

const digest = (text: string) => sha256(text).slice(0, 32);

/** `meaning` is what must be the same for a request to count as a repeat. */
export function idempotencyOf(request: IncomingMessage, caller: Caller, meaning: object): Idempotency | null {
  const header = request.headers["idempotency-key"];
  if (typeof header !== "string") return null;
  const key = /^"(.*)"$/.exec(header)?.[1]?.replace(/\\(["\\])/g, "$1") ?? header;
  // An empty key is usually an unset shell variable, and its sender believes that repeats are safe.
  if (key === "" || key.length > MAX_KEY_LENGTH) {
    throw new InvalidInput([
      { field: "Idempotency-Key", message: `must have 1 to ${MAX_KEY_LENGTH} characters` },
    ]);
  }
  return {
    key: digest(`${caller.owner} ${key}`),
    fingerprint: digest(JSON.stringify(meaning, withSortedKeys)),
  };
}

/** The task that an earlier request with this key made or retried. The response is then marked as a replay. */
export async function replayOf(
  db: Database,
  idempotency: Idempotency | null,
  response: ServerResponse,
): Promise<Task | null> {
  if (!idempotency) return null;
  const [taskId] = await readOwners(db, [idempotencyClaim(idempotency.key)]);
  const task = taskId ? await readTask(db, taskId) : null;
  if (!task) return null;
  if (task.idempotency.find(({ key }) => key === idempotency.key)?.fingerprint !== idempotency.fingerprint) {
    throw new Problem(
      422,
      "idempotency_key_reused",
      "This Idempotency-Key was used for a different request.",
    );
  }
  response.setHeader("idempotent-replayed", "true");
  return task;
}
