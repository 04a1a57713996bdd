import { Counter } from "prom-client";
import { causeOf } from "#shared/net/failures";
import type { Runtime } from "#shared/runtime";
import type { DeliveryResult } from "#shared/task/changes/facts";
import type { Notification } from "#shared/task/state/task";
import { sha256 } from "#shared/text/digest";
import type { Destination } from "./destinations.ts";
import { slackErrorIn } from "./slack-errors.ts";
import { slackMessage } from "./slack-message.ts";

const TIMEOUT_MS = 15_000;

interface Message {
  id: string;
  body: string;
}

export class Notifier {
  readonly #destinations: Map<string, Destination>;
  readonly #runtime: Runtime;
  readonly #tries: Counter<"result">;

  constructor(destinations: Map<string, Destination>, runtime: Runtime) {
    this.#destinations = destinations;
    this.#runtime = runtime;
    this.#tries = new Counter({
      name: "runwait_notification_tries_total",
      help: "Tries to deliver a notification.",
      labelNames: ["result"],
      registers: [runtime.registry],
    });
    // Prometheus cannot see an increase in a series that first appears at 1.
    for (const result of ["delivered", "failed", "gone", "throttled"]) this.#tries.inc({ result }, 0);
  }

  isSlack(name: string): boolean {
    return this.#destinations.get(name)?.format === "slack";
  }

  /** The same for destinations that share a URL. It is a digest, since the URL may be a secret. */
  receiverOf(name: string): string {
    return sha256(this.#destinations.get(name)?.url ?? name);
  }

  bodyFor(name: string, type: Notification["type"], payload: object | string): string {
    if (!this.isSlack(name)) return typeof payload === "string" ? payload : JSON.stringify(payload);
    const parsed: unknown = typeof payload === "string" ? JSON.parse(payload) : payload;
    return JSON.stringify(slackMessage(type, parsed, this.#runtime.settings));
  }

  async deliver(name: string, message: Message): Promise<DeliveryResult> {
    const destination = this.#destinations.get(name);
    // Tried again like any failure: during a rollout, another worker may know the name.
    if (!destination)
      return { kind: "failed", reason: "this worker's policy file lacks it", retryAfterMs: null };
    const result = await post(this.#runtime, destination, message);
    this.#tries.inc({ result: result.kind === "failed" && result.isThrottled ? "throttled" : result.kind });
    return result;
  }
}

async function post(
  { fetch }: Runtime,
  { url, authorization, format, signer }: Destination,
  message: Message,
): Promise<DeliveryResult> {
  const { body } = message;
  const now = new Date();
  const headers = {
    "content-type": "application/json",
    "user-agent": "runwait",
    ...(authorization !== null && { authorization }),
    "webhook-id": message.id,
    "webhook-timestamp": String(Math.floor(now.getTime() / 1000)),
    ...(signer && { "webhook-signature": signer.sign(message.id, now, body) }),
  };

  let response, explanation;
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    // A redirect would send the task to an address that no operator configured.
    response = await fetch(url, { method: "POST", headers, body, redirect: "manual", signal });
    explanation = format === "slack" && !response.ok ? await slackErrorIn(response) : "";
    if (!response.bodyUsed) await response.body?.cancel();
  } catch (error) {
    const reason = signal.aborted ? "no answer within 15 s" : `the connection failed (${causeOf(error)})`;
    return { kind: "failed", reason, retryAfterMs: null };
  }

  const reason = `the receiver answered ${response.status}${explanation}`;
  if (response.ok) return { kind: "delivered" };
  if (response.status === 410) return { kind: "gone", reason };
  const retryAfter = retryAfterMs(response.headers.get("retry-after") ?? "");
  return { kind: "failed", reason, retryAfterMs: retryAfter, isThrottled: response.status === 429 };
}

function retryAfterMs(header: string): number | null {
  const delay = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(delay) ? null : delay;
}
