import { createHmac } from "node:crypto";
import type { Request } from "express";
import type { JWTPayload } from "jose";
import { readTask } from "#shared/store/read-tasks";
import type { Attempt } from "#shared/task/state/attempt";
import { taskIdOf } from "#shared/task/state/ids";
import { LIMITS } from "#shared/task/state/limits";
import { findAttempt } from "#shared/task/state/lookups";
import { sameSecret } from "#shared/text/digest";
import type { Api } from "../context.ts";
import { readBody } from "../http/body.ts";
import { forbidden, Problem, unauthorized } from "../http/problem.ts";
import { bearerIn } from "./callers.ts";
import { issuerNamedIn } from "./issuers.ts";
import { quoted } from "./token-refusals.ts";

// How a run shows that a report or a claim is its own.

export const notThisRun = () => forbidden("The identity token is not from this attempt's run.");

/** The attempt in the path, and the body, once the sender has proved itself. `claims` is null for a signed body. */
export async function provenRequest(api: Api, request: Request) {
  const attemptId = String(request.params.runwait_id);
  const body = await readBody(request, LIMITS.resultBytes);
  const claims = await authenticate(api, request, attemptId, body);
  const task = await readTask(api.db, taskIdOf(attemptId));
  const attempt = task && findAttempt(task, attemptId)?.attempt;
  if (!task || !attempt) throw new Problem(404, "not_found", "There is no attempt with this runwait_id.");
  return { task, attempt, body, claims };
}

/** The run that is speaking: the token's, or else the one that a signed body names. */
export function runSpeaking(
  claims: JWTPayload | null,
  attempt: Attempt,
  named: string | null,
  runAttempt = 1,
): string | null {
  if (!claims) return named;
  const runId = runNamedIn(claims, attempt, runAttempt);
  if (named !== null && named !== runId) throw forbidden("run_id is not the run that the token names.");
  return runId;
}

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
  const issuer = token === null ? null : issuerNamedIn(token);
  if (token === null || issuer === null)
    throw unauthorized(
      `Sign the report, or send the run's identity token from ${reportIssuer} as the bearer.`,
    );
  if (issuer !== reportIssuer)
    throw api.issuers.refusal(
      "report issuer",
      `The run's identity token is from ${quoted(issuer)}, but RUNWAIT_REPORT_ISSUER is ${reportIssuer}. If that issuer is your GitHub's, an operator can change the setting.`,
    );
  return api.issuers.verify(token, reportIssuer, [reportAudience], "RUNWAIT_REPORT_AUDIENCE");
}

/** Anyone's workflow can get a genuine token, so it must be this attempt's run, or one that could be. */
function runNamedIn(claims: JWTPayload, { run, dispatch }: Attempt, runAttempt: number): string {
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
  if (Number(claim("run_attempt") || 1) !== runAttempt)
    throw forbidden(
      "The token is from another attempt of the run. A re-run cannot claim, and its report must give its run_attempt.",
    );
  return runId;
}
