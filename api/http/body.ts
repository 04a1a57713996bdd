import type { IncomingMessage } from "node:http";
import { decodeText } from "#shared/text/decode";
import { messageOf } from "#shared/text/message-of";
import { parseSpelled } from "#shared/text/spelling";
import { BytesInFlight } from "./bytes-in-flight.ts";
import { Problem } from "./problem.ts";

export const KIB = 1024;
export const MIB = 1024 * KIB;

const inFlight = new BytesInFlight(64 * MIB);

export const crowdedOut = () =>
  new Problem(
    503,
    "too_many_bytes",
    "This process is receiving too many large bodies at once. Send it again.",
  );

export async function readBody(request: IncomingMessage, limit: number): Promise<Buffer> {
  const body = await receiveBody(request, limit);
  if (!body) throw crowdedOut();
  return body;
}

/**
 * The bytes as sent, whatever the content type. A body past the limit is refused without waiting for its end.
 * Null if there was no room to keep it. `see` is shown all of it even then.
 */
export function receiveBody(
  request: IncomingMessage,
  limit: number,
  see?: (chunk: Buffer) => unknown,
): Promise<Buffer | null> {
  const tooLarge = () =>
    new Problem(
      413,
      "body_too_large",
      `The body is larger than ${limit >= MIB ? `${limit / MIB} MiB` : `${limit / KIB} KiB`}.`,
    );

  const kept = inFlight.open();
  return new Promise<Buffer | null>((resolve, reject) => {
    if (Number(request.headers["content-length"]) > limit) throw tooLarge();
    if ((request.headers["content-encoding"] ?? "identity") !== "identity") {
      throw new Problem(415, "unsupported_encoding", "Send the body without a Content-Encoding.");
    }

    let size = 0;
    const take = (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limit) {
        see?.(chunk);
        kept.add(chunk);
      } else if (size - chunk.length <= limit) reject(tooLarge());
    };
    request.on("data", take);
    request.on("end", () => {
      resolve(kept.whole());
    });
    request.on("error", () => {
      reject(new Problem(400, "unparsable_body", "The body was cut short."));
    });
    // A sender that left while it was being identified gives no further event.
    if (request.destroyed) throw new Problem(400, "unparsable_body", "The body was cut short.");
  }).finally(kept.drop);
}

/** An empty body reads as `{}`. */
export function parseJson(bytes: Buffer): unknown {
  return parse(textOf(bytes));
}

export async function readJson(request: IncomingMessage): Promise<unknown> {
  return parseJson(await readBody(request, MIB));
}

/** Like `readJson`, but a number among `inputs` keeps its spelling: version 1.10 is not 1.1. */
export async function readTaskJson(request: IncomingMessage): Promise<unknown> {
  const text = textOf(await readBody(request, MIB));
  const body = parse(text);
  const spelled = parseSpelled(text);
  if (spelled === undefined) return body;
  const asSpelled = stepsIn(spelled);
  stepsIn(body).forEach((step, position) => {
    if (typeof step?.inputs === "object") step.inputs = asSpelled[position]?.inputs;
  });
  return body;
}

function stepsIn(body: unknown): ({ inputs?: unknown } | null)[] {
  const steps = (body as { steps?: unknown } | null)?.steps;
  return [body, ...(Array.isArray(steps) ? (steps as unknown[]) : [])] as ({ inputs?: unknown } | null)[];
}

export function textOf(bytes: Buffer): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    throw new Problem(400, "unparsable_body", `The body cannot be read: ${messageOf(error)}.`);
  }
}

function parse(text: string): unknown {
  try {
    return text.trim() === "" ? {} : JSON.parse(text);
  } catch (error) {
    // The parser's message can quote the body, which may hold a secret. Its position is enough.
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    const token = /^Unexpected token ('.')/.exec(messageOf(error))?.[1];
    const where =
      position === undefined
        ? ` (unexpected ${token ?? "end"})`
        : ` (line ${text.slice(0, Number(position)).split("\n").length}, character ${position})`;
    throw new Problem(400, "unparsable_body", `The body is not valid JSON${where}.`);
  }
}
