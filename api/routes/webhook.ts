import { createHmac } from "node:crypto";
import type { Request, Response } from "express";
import { InvalidInput } from "#shared/schemas/validator";
import { noteRunEvent, noteWebhook, rememberDelivery, wasDelivered } from "#shared/store/webhook-records";
import { sameSecret } from "#shared/text/digest";
import type { Api } from "../context.ts";
import { crowdedOut, MIB, parseJson, receiveBody } from "../http/body.ts";
import { Problem } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";
import { handlePullRequestEvent, handleRunEvent, type Heard, type Payload } from "./webhook-events.ts";

const MAX_BYTES = 25 * MIB;
// Polling stays relaxed for this many safety polls after a repository's last run event.
const TRUSTED_INTERVALS = 10;

const badSignature = (detail: string) => new Problem(401, "bad_signature", detail);

export async function receiveWebhook(api: Api, request: Request, response: Response): Promise<void> {
  const body = await readSigned(api, request);
  const event = request.get("x-github-event") ?? "";
  const deliveryId = /^[\w-]{1,100}$/.exec(request.get("x-github-delivery") ?? "")?.[0] ?? null;
  const log = api.log.isLevelEnabled("debug") ? api.log.child({ event, delivery: deliveryId }) : api.log;
  if (deliveryId !== null && (await wasDelivered(api.db, deliveryId))) {
    log.debug("A repeated delivery.");
    sendJson(response, 200, { duplicate: true });
    return;
  }

  const hear =
    event === "workflow_run"
      ? handleRunEvent
      : /^pull_request(_review)?$/.test(event)
        ? handlePullRequestEvent
        : null;
  const payload = hear ? payloadIn(body) : {};
  let heard: Heard = "foreign";
  try {
    if (hear) heard = await hear(api, payload, log);
  } catch (error) {
    // GitHub does not deliver again, so an error would only clutter its list. Polling covers the gap.
    if (!(error instanceof InvalidInput)) throw error;
    log.warn({ event, reason: error.message }, "Ignored a webhook that lacks what we need.");
  }

  const repository = event === "workflow_run" ? payload.repository?.full_name : undefined;
  const forMs = TRUSTED_INTERVALS * api.settings.reconcileMs;
  await Promise.all([
    noteWebhook(api.db),
    deliveryId !== null && (heard === "changed" || heard === "known") && rememberDelivery(api.db, deliveryId),
    typeof repository === "string" &&
      noteRunEvent(api.db, repository.toLowerCase(), heard !== "foreign", forMs),
  ]);
  sendJson(response, 200, { duplicate: false, changed: heard === "changed" });
}

async function readSigned({ webhookSecret }: Api, request: Request): Promise<Buffer> {
  if (webhookSecret === null)
    throw badSignature("GITHUB_WEBHOOK_SECRET is not set, so no webhook is accepted.");
  const signature = request.get("x-hub-signature-256");
  if (!signature) throw badSignature("X-Hub-Signature-256 is missing. Give the webhook a secret.");
  // Hashed as it arrives: 25 MiB at once would hold up every other request.
  const hmac = createHmac("sha256", webhookSecret);
  const body = await receiveBody(request, MAX_BYTES, (chunk) => hmac.update(chunk));
  if (body?.length === 0 || !sameSecret(signature, `sha256=${hmac.digest("hex")}`)) {
    throw badSignature("X-Hub-Signature-256 does not match the body. Check the webhook's secret.");
  }
  if (!body) throw crowdedOut();
  return body;
}

/** GitHub's default is a form with the JSON in `payload`. */
function payloadIn(body: Buffer): Payload {
  const isForm = body.subarray(0, 8).toString() === "payload=";
  const payload = parseJson(
    isForm ? Buffer.from(new URLSearchParams(body.toString()).get("payload") ?? "") : body,
  );
  return typeof payload === "object" && payload !== null ? payload : {};
}
