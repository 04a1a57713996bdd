import { createHash, randomUUID } from "node:crypto";
import type { Report } from "../task/changes/facts.ts";
import { LIMITS } from "../task/state/limits.ts";
import type { ReportedStatus, Results } from "../task/state/run.ts";
import { parseSpelled } from "../text/spelling.ts";
import { ReportRequest } from "./requests.ts";
import { InvalidInput, validator } from "./validator.ts";

const validate = validator(ReportRequest);
const MAX_DEPTH = 32;

const MOST_TOLD = 10;
const MESSAGE_CHARACTERS = 2000;

// What people write for a status, GitHub's own `job.status` among it.
const STATUS_WORDS: [RegExp, ReportedStatus][] = [
  [/^(fail(s|ed|ure|ing)?|error(s|ed)?|fatal|cancell?ed|aborted|unsuccessful|false)$/, "failed"],
  [/^(timed?[ _-]?out)$/, "timed_out"],
  [/^(succe(ss|eded|ssful)|ok|passed|true)$/, "succeeded"],
];

/**
 * An artifact cannot be sent back to be corrected, and one mistake in it must not hide a `failed`.
 * So each field is read by itself, and what could not be used is told.
 */
export function salvageReport(body: unknown) {
  const unknown: string[] = [];
  const invalid: string[] = [];
  const usable: Record<string, unknown> = {};
  const isObject = typeof body === "object" && body !== null && !Array.isArray(body);
  if (!isObject) invalid.push("it must be a JSON object");

  for (const [key, given] of isObject ? Object.entries(body as Record<string, unknown>) : []) {
    const field = key.toLowerCase();
    const value = field === "status" ? statusMeant(given) : field === "message" ? clipped(given) : given;
    if (!Object.hasOwn(ReportRequest.properties, field)) {
      unknown.push(`the unknown key ${JSON.stringify(key.slice(0, 100))}, which is ignored`);
      continue;
    }
    try {
      if (value === null) continue;
      readReport({ [field]: value });
      if (field !== "status" || usable.status !== "failed") usable[field] = value;
    } catch (error) {
      if (!(error instanceof InvalidInput)) throw error;
      invalid.push(...error.errors.slice(0, 1).map((mistake) => `${mistake.field} ${mistake.message}`));
    }
  }
  return {
    ...readReport(usable),
    unknown: unknown.slice(0, MOST_TOLD),
    invalid: invalid.slice(0, MOST_TOLD),
  };
}

function statusMeant(given: unknown): unknown {
  if (typeof given !== "string" && typeof given !== "boolean") return given;
  const word = String(given).trim().toLowerCase();
  return STATUS_WORDS.find(([words]) => words.test(word))?.[1] ?? word;
}

const clipped = (given: unknown) => (typeof given === "string" ? given.slice(0, MESSAGE_CHARACTERS) : given);

/** A posted report is refused for any mistake, unless it says `failed`: the workflow may ignore a refusal. */
export function readPostedReport(body: unknown): Report {
  try {
    return readReport(body);
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    const { digest, status, runId, runAttempt, results } = salvageReport(body);
    if (status !== "failed" && status !== "timed_out") throw error;
    return {
      digest,
      status,
      runId,
      runAttempt,
      results,
      warning: `Its report of ${status} had mistakes. ${error.message.slice(0, 1000)}`,
    };
  }
}

/** Adds how the outputs' numbers were spelled in `json`, for a later step that takes them. */
export function withSpellings(results: Results, json: string): Results {
  const mark = randomUUID();
  const body = results.outputs && (parseSpelled(json, mark) as Record<string, unknown> | undefined);
  const [, marked] =
    Object.entries(body ?? {}).findLast(([key, value]) => key.toLowerCase() === "outputs" && value) ?? [];
  const unmark = new RegExp(`"${mark}([^"]*)"`, "g");
  const spelled = Object.entries(results.outputs ?? {}).flatMap(([key, value]) => {
    const asMarked = (marked as Record<string, unknown> | undefined)?.[key];
    const text = asMarked === undefined ? null : JSON.stringify(asMarked).replace(unmark, "$1");
    // Anything longer cannot be an input anyway.
    return text !== null && text.length <= LIMITS.inputCharacters && text !== JSON.stringify(value)
      ? [[key, text] as const]
      : [];
  });
  return spelled.length === 0 ? results : { ...results, spelled: Object.fromEntries(spelled) };
}

function readReport(body: unknown): Report {
  const { status, run_id, run_attempt, message, outputs, actions, applied_count, errors } = validate(body);
  for (const [field, value] of Object.entries({ outputs, actions })) {
    if (nestsDeeperThan(value, MAX_DEPTH)) {
      throw new InvalidInput([{ field, message: `must nest at most ${MAX_DEPTH} levels deep` }]);
    }
  }
  return {
    digest: createHash("sha256").update(JSON.stringify(body)).digest("base64url").slice(0, 16),
    status: status ?? null,
    runId: run_id === undefined ? null : String(run_id),
    ...(run_attempt !== undefined && { runAttempt: Number(run_attempt) }),
    results: {
      ...(message !== undefined && { message }),
      ...(outputs && { outputs }),
      ...(actions && { actions }),
      ...(applied_count !== undefined && { appliedCount: applied_count }),
      ...(errors && { errors }),
    },
  };
}

function nestsDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((child) => nestsDeeperThan(child, depth - 1));
}
