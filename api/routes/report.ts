import { createHmac } from "node:crypto";
import type { Request, Response } from "express";
import type { JWTPayload } from "jose";
import { readPostedReport } from "#shared/schemas/report";
import { readTask } from "#shared/store/read-tasks";
import { recordCertainRun } from "#shared/store/record-run";
import { findAttempt } from "#shared/task/basics/attempts";
import { taskIdOf } from "#shared/task/basics/ids";
import { LIMITS } from "#shared/task/basics/limits";
import type { Attempt } from "#shared/task/types";
import { sameSecret } from "#shared/text/digest";
import { bearerIn } from "../auth/callers.ts";
import { issuerNamedIn } from "../auth/issuers.ts";
import type { Api } from "../context.ts";
import { parseJson, readBody } from "../http/body.ts";
import { forbidden, Problem, unauthorized } from "../http/problem.ts";

const notThisRun = () => forbidden("The identity token is not from this attempt's run.");

export async function receiveReport(api: Api, request: Request, response: Response): Promise<void> {
  const attemptId = String(request.params.runwait_id);
  const body = await readBody(request, LIMITS.resultBytes);
  const claims = await authenticate(api, request, attemptId, body);

  const task = await readTask(api.db, taskIdOf(attemptId));
  const attempt = task && findAttempt(task, attemptId)?.attempt;
  if (!task || !attempt) throw new Problem(404, "not_found", "There is no attempt with this runwait_id.");
  const report = readPostedReport(parseJson(body));
  const recordTwin = (runId: string) =>
    api.tasks.record(task.id, { type: "twin-reported", attemptId, runId }, "report");

  if (claims) {
    const tokenRunId = runNamedIn(claims, attempt);
    if (report.runId !== null && report.runId !== tokenRunId)
      throw forbidden("run_id is not the run that the token names.");
    report.runId = tokenRunId;
    if (attempt.run && attempt.run.matchedBy !== "time_window" && attempt.run.id !== tokenRunId) {
      await recordTwin(tokenRunId);
      throw notThisRun();
    }
  }

  const { runId } = report;
  const fact = { type: "reported", attemptId, report } as const;
  const recorded =
    runId === null
      ? await api.tasks.record(task, fact, "report")
      : await recordCertainRun(api, task, fact, runId, "report");
  if (recorded.outcome === "blocked")
    throw new Problem(409, "run_mismatch", `Run ${runId ?? ""} belongs to another attempt.`);
  if (recorded.outcome === "refused") {
    const { code, detail } = recorded.refusal;
    if (code === "run_mismatch" && runId !== null) await recordTwin(runId);
    throw new Problem(409, code, detail);
  }
  response.status(204).end();
}

/** Returns the claims of an identity token, or null for a signed report. */
async function authenticate(
  api: Api,
  request: Request,
  attemptId: string,
  body: Buffer,
): Promise<JWTPayload | null> {
  const signature = request.get("x-runwait-signature-256");
  if (signature !== undefined) {
    if (api.callbackSecrets.length === 0) {
      throw new Problem(
        401,
        "bad_signature",
        "RUNWAIT_CALLBACK_SECRET is not set, so no signed report is accepted.",
      );
    }
    const signedWith = (secret: string) => {
      const expected = createHmac("sha256", secret).update(`${attemptId}.`).update(body).digest("hex");
      return sameSecret(signature.toLowerCase(), `sha256=${expected}`);
    };
    if (api.callbackSecrets.some(signedWith)) return null;
    throw new Problem(
      401,
      "bad_signature",
      "X-Runwait-Signature-256 must be sha256= and the HMAC of RUNWAIT_ID.BODY.",
    );
  }

  const { reportIssuer, reportAudience } = api.settings;
  const token = bearerIn(request);
  if (token === null || issuerNamedIn(token) !== reportIssuer) {
    throw unauthorized(
      `Sign the report, or send the run's identity token from ${reportIssuer} as the bearer.`,
    );
  }
  return api.issuers.verify(token, reportIssuer, [reportAudience]);
}

/** Anyone's workflow can get a genuine token, so it must be this attempt's run, or one that could be. */
function runNamedIn(claims: JWTPayload, { run, dispatch }: Attempt): string {
  const claim = (name: string) => (typeof claims[name] === "string" ? claims[name] : "");
  const runId = claim("run_id");
  const route = dispatch?.route;
  const fitsRoute =
    route !== undefined &&
    claim("event_name") === "workflow_dispatch" &&
    claim("repository_id") === route.repositoryId &&
    claim("workflow_ref").startsWith(`${claim("repository")}/${route.workflowPath}@`) &&
    ["", "refs/", "refs/heads/", "refs/tags/"].some((prefix) => claim("ref") === prefix + route.ref);
  if (!/^\d+$/.test(runId) || (run?.id !== runId && !fitsRoute)) throw notThisRun();
  if (!["", "1"].includes(claim("run_attempt")))
    throw forbidden("The token is from a re-run, which the task does not follow.");
  return runId;
}
