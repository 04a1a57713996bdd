import { STATUS_CODES } from "node:http";
import type { ErrorRequestHandler, Response } from "express";
import { type Logger, warnOnce } from "#shared/logger";
import { NoMemory, TooLargeForHeap } from "#shared/memory-budget";
import type { ProblemView } from "#shared/schemas/replies";
import { InvalidInput } from "#shared/schemas/validator";
import { isRedisOutage, Unreplicated } from "#shared/store/connection/outages";
import { UnreadableTask } from "#shared/store/records";
import { sendText } from "./send.ts";

interface Extras extends Pick<ProblemView, "errors"> {
  retryAfterMs?: number;
}

/** An answer other than success, thrown from wherever it is decided. */
export class Problem extends Error {
  readonly status: number;
  readonly code: string;
  readonly extras: Extras;

  constructor(status: number, code: string, detail: string, extras: Extras = {}) {
    super(detail);
    this.status = status;
    this.code = code;
    this.extras = extras;
  }
}

export const forbidden = (detail: string): Problem => new Problem(403, "forbidden", detail);
export const unauthorized = (detail: string): Problem => new Problem(401, "unauthorized", detail);
export const noSuchTask = (): Problem => new Problem(404, "not_found", "There is no such task.");

export const PROBLEM_TYPE = "application/problem+json";

export function problemView({ status, code, message, extras: { errors } }: Problem): ProblemView {
  return { type: "about:blank", title: STATUS_CODES[status] ?? "", status, code, detail: message, errors };
}

function sendProblem(response: Response, problem: Problem): void {
  const { status, extras } = problem;
  if (status === 429 || status === 503)
    response.setHeader("retry-after", Math.max(1, Math.ceil((extras.retryAfterMs ?? 1000) / 1000)));
  if (status === 401) response.setHeader("www-authenticate", "Bearer");
  sendText(response, status, JSON.stringify(problemView(problem)), PROBLEM_TYPE);
}

export function problemHandler(log: Logger): ErrorRequestHandler {
  return (error: unknown, request, response, next) => {
    if (response.headersSent) {
      next(error);
      return;
    }
    const problem = problemFor(error);
    const about = { method: request.method, path: request.path.slice(0, 200), status: problem.status };
    if (problem.status === 500) log.error({ ...about, err: error }, "A request failed unexpectedly.");
    // Its sender is GitHub or a runner, so nobody may be reading the reply.
    else if (problem.code === "bad_signature")
      warnOnce(log, about, `Refused a signature. ${problem.message}`);
    else log.debug({ ...about, code: problem.code }, "Refused a request.");
    sendProblem(response, problem);
  };
}

const TRY_AGAIN = "Try again; an Idempotency-Key makes that safe for a POST.";

function problemFor(error: unknown): Problem {
  if (error instanceof Problem) return error;
  if (error instanceof InvalidInput)
    return new Problem(422, "invalid_request", error.message, { errors: error.errors });
  if (isRedisOutage(error)) {
    const cause = error instanceof Unreplicated ? error.message : "Redis is unavailable.";
    return new Problem(503, "store_unavailable", `${cause} ${TRY_AGAIN}`);
  }
  if (error instanceof NoMemory) return new Problem(503, "too_many_bytes", `${error.message} ${TRY_AGAIN}`);
  if (error instanceof TooLargeForHeap)
    return new Problem(503, "too_many_bytes", error.message, { retryAfterMs: 60_000 });
  if (error instanceof UnreadableTask) return new Problem(500, "task_unreadable", error.message);
  // Express's own, such as for a path with broken percent-encoding.
  const { status } = error as { status?: unknown };
  if (typeof status === "number" && status >= 400 && status < 500) {
    return new Problem(status, "bad_request", "The request's URL or body is malformed.");
  }
  return new Problem(500, "internal_error", "Something went wrong in the service. Its log has the cause.");
}
