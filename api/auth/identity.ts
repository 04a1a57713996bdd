// What a verified identity token says of the CI job that sent it. GitHub and GitLab name their claims differently.
import type { JWTPayload } from "jose";
import type { Requester } from "#shared/task/state/task";
import { sha256 } from "#shared/text/digest";

const LONGEST_CLAIM = 300;

export function claimIn(claims: JWTPayload, name: string): string | null {
  const value = claims[name];
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean"
    ? String(value)
    : null;
}

export function requesterIn(claims: JWTPayload, name: string): Requester {
  const first = (...names: string[]) =>
    names
      .map((claim) => claimIn(claims, claim))
      .find(Boolean)
      ?.slice(0, LONGEST_CLAIM) ?? null;
  return {
    name,
    repository: first("repository", "project_path"),
    ref: first("ref_path", "ref"),
    actor: first("actor", "user_login"),
    jobUrl: jobUrlIn(claims),
  };
}

/** Null if the token lacks the claim: all such tokens would share one owner. */
export function ownerIn(claims: JWTPayload, name: string, isolateBy: string | null): string | null {
  if (isolateBy === null) return name;
  const value = claimIn(claims, isolateBy);
  return value ? `${name}=${sha256(`${isolateBy} ${value}`).slice(0, 24)}` : null;
}

function jobUrlIn(claims: JWTPayload): string | null {
  const shaped = (claim: string, shape: RegExp) => shape.exec(claimIn(claims, claim) ?? "")?.[0];
  const [PATH, ID] = [/^\w[\w.-]*(\/(?!\.\.?(\/|$))[\w.-]+)+$/, /^\d{1,20}$/];
  const issuer = new URL(claims.iss ?? "");

  // In a merge request from a fork, `project_path` is the fork, and the job may run in the parent.
  const project = shaped("job_project_path", PATH) ?? shaped("project_path", PATH);
  const job = shaped("job_id", ID);
  if (project && job) return `${issuer.href.replace(/\/$/, "")}/${project}/-/jobs/${job}`;

  const [repository, run, attempt] = [
    shaped("repository", PATH),
    shaped("run_id", ID),
    shaped("run_attempt", ID),
  ];
  if (!repository || !run) return null;
  const site = issuer.origin
    .replace("//token.actions.", "//")
    .replace("//githubusercontent.com", "//github.com");
  return `${site}/${repository}/actions/runs/${run}${attempt && attempt !== "1" ? `/attempts/${attempt}` : ""}`;
}
