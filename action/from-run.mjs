// What the guard and the report share: both speak to the service from inside a run that it started.
import { createHmac } from "node:crypto";
import { command, input, readEvent } from "./runner.mjs";
import { exchange, serviceUrl } from "./service.mjs";

/**
 * Posts to this run's attempt, and throws unless the service accepts. Says whether there was an attempt to post to.
 * @param {"claim" | "status"} route
 * @param {() => string} bodyOf
 */
export async function postToAttempt(route, bodyOf) {
  const id = input("runwait-id") ?? dispatchedId();
  const isRerun = Number(process.env.GITHUB_RUN_ATTEMPT) > 1;
  if (!id || (isRerun && route === "claim")) {
    const why = id ? "This is a re-run" : "This run has no runwait_id";
    command("notice", `${why}, so ${route === "claim" ? "nothing is guarded" : "nothing is reported"}.`);
    return false;
  }

  if (!isRerun) return post(id, route, bodyOf, 300);
  // A person's re-run must work without the service, and long after its task has gone.
  return post(id, route, bodyOf, 30).catch((/** @type {unknown} */ error) => {
    command(
      "notice",
      `This is a re-run, and its report did not reach Runwait: ${error instanceof Error ? error.message : ""}`,
    );
    return false;
  });
}

/** @type {(id: string, route: string, bodyOf: () => string, seconds: number) => Promise<boolean>} */
async function post(id, route, bodyOf, seconds) {
  const patienceMs = Number(input("retry-for") ?? seconds) * 1000;
  if (!(patienceMs >= 0)) throw new Error("retry-for must be a number of seconds.");
  const [body, secret] = [bodyOf(), input("secret")];
  const signature = secret && `sha256=${createHmac("sha256", secret).update(`${id}.${body}`).digest("hex")}`;
  const url = `${serviceUrl()}/api/v1/attempts/${encodeURIComponent(id)}/${route}`;
  // Whatever else answers at that address, such as a log-in page, has not said yes.
  if ((await exchange("POST", url, { body, signature, patienceMs })) !== null)
    throw new Error("The reply is not Runwait's. Check url.");
  return true;
}

/** From the event, so that no typing mistake in the workflow can turn the guard off. */
function dispatchedId() {
  return /** @type {{ inputs?: { runwait_id?: string } | null }} */ (readEvent()).inputs?.runwait_id?.trim();
}
