// An action runs straight from its checkout, with nothing built, so it cannot use the package's own client.
import { setTimeout as sleep } from "node:timers/promises";
import { Refusal, send } from "./proxy.mjs";
import { command, input, log } from "./runner.mjs";

const PATIENCE_MS = 120_000;
const REPLY_TIMEOUT_MS = 40_000;

/** @typedef {import("#shared/schemas/replies").TaskView} Task */

/**
 * @typedef {object} Options
 * @property {string} [body]
 * @property {string} [key]
 * @property {number} [deadline]
 * @property {number} [patienceMs]
 * @property {string} [signature]
 * @property {() => void} [onReplay] The key had been used before.
 * @property {(afterMs: number, byGateway: boolean) => void} [onCutOff] Something other than Runwait ended a try.
 */

/** @type {{ token: string, renewAt: number } | undefined} */
let identity;

/** The job's identity token may last only five minutes, so it is renewed when half its life is gone. */
async function bearer() {
  const given = input("token");
  if (given !== undefined) return given;
  if (identity && Date.now() < identity.renewAt) return identity.token;

  const { ACTIONS_ID_TOKEN_REQUEST_URL: address, ACTIONS_ID_TOKEN_REQUEST_TOKEN: key } = process.env;
  if (!address || !key)
    throw new Refusal("Give the job `permissions: { id-token: write }`, or pass a token or secret.");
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

export function serviceUrl() {
  const url = input("url")?.replace(/\/+$/, "") ?? "";
  if (!/^https?:/.test(url) || !URL.canParse(url))
    throw new Error("url must be the service's http:// or https:// address.");
  return url;
}

/**
 * Rides through 5xx replies and restarts. A request must be safe to repeat, if need be by its key.
 * @param {"GET" | "POST"} method
 * @param {string | (() => string)} url A function gives each try a fresh one.
 * @param {Options} options
 * @returns {Promise<Task | null>} Null for a 204.
 */
export async function exchange(
  method,
  url,
  { body, key, deadline = Infinity, patienceMs = PATIENCE_MS, signature, onReplay, onCutOff } = {},
) {
  let giveUpAt;
  for (let tries = 0; ; tries += 1) {
    try {
      const headers = {
        ...(signature
          ? { "x-runwait-signature-256": signature }
          : { authorization: `Bearer ${await bearer()}` }),
        ...(key && { "idempotency-key": key }),
        // So that a watch does not wait for this job's own run.
        ...(key && process.env.GITHUB_RUN_ID && { "x-runwait-asking-run": process.env.GITHUB_RUN_ID }),
      };
      const signal = AbortSignal.timeout(REPLY_TIMEOUT_MS);
      const sentAt = Date.now();
      const address = new URL(typeof url === "string" ? url : url());
      const response = await send(address, { method, headers, body, signal }).catch(
        (/** @type {unknown} */ error) => {
          onCutOff?.(Date.now() - sentAt, false);
          throw error;
        },
      );

      if (response.headers.get("idempotent-replayed") === "true") onReplay?.();
      return await replyIn(response, () => onCutOff?.(Date.now() - sentAt, true));
    } catch (error) {
      if (error instanceof Refusal || !(error instanceof Error)) throw error;
      giveUpAt ??= Math.min(Date.now() + patienceMs, deadline);
      const reason = error.cause instanceof Error ? error.cause.message : error.message;
      if (/self.signed certificate|unable to (verify|get)/.test(reason))
        throw new Error(
          `${reason}. Set NODE_EXTRA_CA_CERTS on this step to a file with its CA's certificate.`,
          { cause: error },
        );
      if (Date.now() >= giveUpAt) throw new Error(`Runwait is unreachable: ${reason}`, { cause: error });
      if (tries === 0) log(`No answer (${reason}). Trying again.`);
      await sleep(Math.min(100 * 2 ** tries, 5000));
    }
  }
}

/** @type {(...request: Parameters<typeof exchange>) => Promise<Task>} */
export async function call(...request) {
  const task = await exchange(...request);
  if (!task) throw new Error("The reply (204) is not Runwait's. Check url.");
  return task;
}

/**
 * @param {Response} response
 * @param {() => void} onGatewayError
 */
async function replyIn(response, onGatewayError) {
  const { status } = response;
  const reply = /** @type {(Task & { task?: Task, detail?: string, code?: string }) | null} */ (
    await response.json().catch(() => null)
  );
  if (status === 204) return null;
  if (response.ok && reply) return reply;
  if (status === 408 && reply?.task) return reply.task;
  if (!reply?.code || status === 504) onGatewayError();
  const passing =
    response.ok ||
    status === 408 ||
    (status === 429 && !reply?.code) ||
    (status >= 500 && reply?.code !== "dispatch_disabled");
  throw new (passing ? Error : Refusal)(reply?.detail ?? `Runwait's address answered ${status}.`);
}
