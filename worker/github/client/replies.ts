import { InvalidInput } from "#shared/schemas/validator";
import { Refused, Unavailable } from "./errors.ts";
import { explanationIn } from "./messages.ts";
import type { Reply } from "./transport.ts";

export function repositoryParams(repository: string): { owner: string; repo: string } {
  const [owner = "", repo = ""] = repository.split("/");
  return { owner, repo };
}

/** What a reply that is not a success means, where its endpoint gives it no meaning of its own. */
export function errorFor(reply: Reply): Refused | Unavailable {
  const { status, headers } = reply;
  const said = explanationIn(reply);
  // Past 451 there are only proxies' own codes, such as 499, which say nothing of what GitHub did.
  if (status < 400 || status === 408 || status > 451) return new Unavailable(`GitHub answered ${status}.`);
  if (status === 401) {
    return new Refused(
      "bad_credentials",
      status,
      `GitHub rejected the worker's credential (${said}). Give it a valid one.`,
    );
  }
  if (status === 403) {
    const needed = headers["x-accepted-github-permissions"];
    const remedy = needed
      ? `Grant the worker's credential ${needed}`
      : "Check what the worker's credential may do";
    return new Refused("permission_denied", status, `GitHub denied access (${said}). ${remedy}.`);
  }
  return new Refused(
    "github_refused",
    status,
    `GitHub refused with ${status} (${said}). Correct that and retry.`,
  );
}

/** The part of a successful reply that we need. */
export function projectReply<Value>(reply: Reply, project: (data: unknown) => Value): Value {
  if (reply.status >= 300) throw errorFor(reply);
  try {
    return project(reply.data);
  } catch (error) {
    // A body that was cut short, or a proxy's page.
    if (error instanceof InvalidInput)
      throw new Unavailable(`GitHub's reply was not understood: ${error.message.slice(0, 300)}`);
    throw error;
  }
}
