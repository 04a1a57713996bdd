import { randomUUID } from "node:crypto";
import { sign } from "@octokit/webhooks-methods";
import type { Ground } from "./model.ts";

export interface Delivery {
  id: string;
  event: string;
  payload: { action?: string };
}

export interface Hook {
  /** Several stand for a load balancer: they take turns. */
  urls: string[];
  secret: string;
  /** A form is GitHub's default. */
  contentType: "form" | "json";
}

const REMEMBERED = 1000;
const TIMEOUT_MS = 10_000;

export class Webhooks {
  hook: Hook | null = null;
  /** The delay of each copy to send: none loses the delivery, and two repeat it. */
  plan: (delivery: Delivery) => number[] = () => [0];
  /** The latest, whether they were sent or not. */
  readonly deliveries: Delivery[] = [];
  readonly #world: Ground;
  #turn = 0;

  constructor(world: Ground) {
    this.#world = world;
  }

  emit(event: string, payload: () => object): void {
    if (!this.hook) return;
    const delivery = { id: randomUUID(), event, payload: payload() };
    if (this.deliveries.push(delivery) > REMEMBERED) this.deliveries.shift();
    if (!this.#world.behaviour.sendsWebhooks) return;
    for (const delayMs of this.plan(delivery)) this.#world.after(delayMs, () => void this.deliver(delivery));
  }

  /** Sends once. Like GitHub, it never tries again by itself. Null means no answer. */
  async deliver({ id, event, payload }: Delivery): Promise<{ status: number; text: string } | null> {
    if (!this.hook) return null;
    const { urls, secret, contentType } = this.hook;
    const json = JSON.stringify(payload);
    const body = contentType === "json" ? json : new URLSearchParams({ payload: json }).toString();
    const headers = {
      "content-type": contentType === "json" ? "application/json" : "application/x-www-form-urlencoded",
      "user-agent": "GitHub-Hookshot/sandbox",
      "x-github-delivery": id,
      "x-github-event": event,
      "x-hub-signature-256": await sign(secret, body),
    };
    try {
      const url = urls[(this.#turn += 1) % urls.length] ?? "";
      const response = await fetch(url, {
        method: "POST",
        headers,
        body,
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return { status: response.status, text: await response.text() };
    } catch {
      return null;
    }
  }
}
