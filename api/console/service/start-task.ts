import type { Accepted } from "#shared/schemas/replies";
import { taskAddress } from "../browser/address.ts";
import { announceLateResult } from "../parts/late-results.tsx";
import { postOnce } from "./post-once.ts";

/** What the service said when it accepted a task. The task's page shows it, since the button's page has gone. */
export interface Acceptance {
  isRepeat: boolean;
  warnings: string[];
}

const acceptances = new Map<string, Acceptance>();

/** Starts a task, opens its page, and returns its id. */
export async function startTask(path: string, request?: object): Promise<string> {
  const pressedAt = location.hash;
  const { body, isRepeat } = await postOnce<Accepted>(path, request);
  acceptances.set(body.id, { isRepeat, warnings: body.warnings });
  // Someone who has moved on during a slow reply must not find another task's buttons under their pointer.
  if (location.hash === pressedAt) location.hash = taskAddress(body.id);
  else
    announceLateResult({ kind: "done", text: "Your task was accepted.", taskAddress: taskAddress(body.id) });
  return body.id;
}

/** Gives it only once. */
export function takeAcceptance(id: string): Acceptance | undefined {
  const acceptance = acceptances.get(id);
  acceptances.delete(id);
  return acceptance;
}
