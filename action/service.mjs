// An action runs straight from its checkout, with nothing built, so it cannot use the package's own client.
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal, send } from "./proxy.mjs";
import { command, input, log } from "./runner.mjs";

const PATIENCE_MS = 120_000;
const REPLY_TIMEOUT_MS = 40_000;

/** @typedef {import("#shared/schemas/replies").TaskView} Task */

/** @type {{ token: string, renewAt: number } | undefined} */
let identity;

/** The job's identity token may last only five minutes, so it is renewed when half its life is gone. */
async function bearer() {
  const given = input("token");
  if (given !== undefined) return given;
  if (identity && Date.now() < identity.renewAt) return identity.token;

  const { ACTIONS_ID_TOKEN_REQUEST_URL: address, ACTIONS_ID_TOKEN_REQUEST_TOKEN: key } = process.env;
  if (!address || !key)
    throw new Refusal("Give the job `permissions: { id-token: write }`, or pass a token.");
  const url = new URL(address);
  url.searchParams.set("audience", input("audience") ?? "runwait");
  const response = await send(url, {
    headers: { authorization: `Bearer ${key}` },
    signal: AbortSignal.timeout(REPLY_TIMEOUT_MS),
  });
  if (!response.ok)
    throw new Error(`the runner answered ${response.status} when asked for an identity token`);
  const { value: token } = /** @type {{ value: string }} */ (await response.json());
  command("add-mask", token);
  const { exp } = /** @type {{ exp: number }} */ (
    await new Response(Buffer.from(token.split(".")[1] ?? "", "base64url")).json()
  );
  identity = { token, renewAt: (Date.now() + exp * 1000) / 2 };
  return token;
}

/**
 * Rides through 5xx replies and restarts. A request with a body needs a key, which makes that safe.
 * @param {"GET" | "POST"} method
 * @param {string} url
 * @param {{ body?: string, key?: string, deadline?: number }} options
 * @returns {Promise<Task>}
 */
export async function call(method, url, { body, key, deadline = Infinity } = {}) {
  let giveUpAt;
  for (let tries = 0; ; tries += 1) {
    try {
      const headers = { authorization: `Bearer ${await bearer()}`, ...(key && { "idempotency-key": key }) };
      const signal = AbortSignal.timeout(REPLY_TIMEOUT_MS);
      return await replyIn(await send(new URL(url), { method, headers, body, signal }));
    } catch (error) {
      if (error instanceof Refusal || !(error instanceof Error)) throw error;
      giveUpAt ??= Math.min(Date.now() + PATIENCE_MS, deadline);
      const reason = error.cause instanceof Error ? error.cause.message : error.message;
      if (Date.now() >= giveUpAt) throw new Error(`Runwait is unreachable: ${reason}`, { cause: error });
      if (tries === 0) log(`No answer (${reason}). Trying again.`);
      await sleep(Math.min(100 * 2 ** tries, 5000));
    }
  }
}

/** @param {Response} response */
async function replyIn(response) {
  const { status } = response;
  const reply = /** @type {(Task & { task?: Task, detail?: string, code?: string }) | null} */ (
    await response.json().catch(() => null)
  );
  if (response.ok && reply) return reply;
  if (status === 408 && reply?.task) return reply.task;
  const passing = response.ok || status === 408 || (status >= 500 && reply?.code !== "dispatch_disabled");
  throw new (passing ? Error : Refusal)(reply?.detail ?? `Runwait's address answered ${status}.`);
}
