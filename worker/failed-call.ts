import type { FailedCall } from "#shared/task/state/failed-calls";
import type { Services } from "./context.ts";
import { isFailedCall } from "./github/client/errors.ts";

// The error itself stays in the log, where secrets are taken out.
const OWN_FAULT: FailedCall = {
  failure: {
    code: "internal_error",
    message: "Runwait failed unexpectedly. The worker's log has the cause.",
  },
  status: null,
  waitingFor: "a worker that does not fail unexpectedly; the worker's log has the cause",
};

/** Turns whatever a job threw into a failed call that its task can record. */
export function failedCallOf({ log }: Services, taskId: string, error: unknown): FailedCall {
  if (isFailedCall(error)) return error.failedCall;
  log.error({ task_id: taskId, err: error }, "A job failed unexpectedly.");
  return OWN_FAULT;
}
