import type { ProblemView } from "#shared/schemas/replies";

/** The API names a field by its key, and the console by its label. */
const LABELS = new Map([
  ["repository", "Repository"],
  ["workflow", "Workflow"],
  ["target", "Target"],
  ["ref", "Branch or tag"],
  ["sha", "Commit"],
  ["title", "Title"],
  ["inputs", "The inputs"],
  ["result_artifact", "Result artifact"],
  ["reason", "The reason"],
]);

/** In place of sentences that are written for someone who calls the API. */
const SENTENCES = new Map([
  ["totp_invalid", "The TOTP code is wrong or has expired."],
  ["totp_used", "That TOTP code has been used. Wait for the next one."],
  ["store_unavailable", "The service cannot use its Redis just now."],
]);

function sentenceFor({ code, detail, errors = [] }: ProblemView): string {
  if (code === "totp_required") return detail.replace(/totp_code\.$/, "TOTP code.");
  if (code === "run_unaccounted_for") return detail.replace(/retry with "force"\.$/, "retry even so.");
  if (code === "nothing_to_retry")
    return detail.replaceAll('succeeded; only "force" runs it again.', "has already succeeded.");
  const mistakes = errors.map(({ field, message }) => {
    if (field === "totp_code") return "The TOTP code must be six digits.";
    return `${LABELS.get(field) ?? field.replace(/^inputs\./, "Input ")} ${message}.`;
  });
  return SENTENCES.get(code) ?? (mistakes.join(" ") || detail);
}

/** The service answered with a problem. */
export class Refused extends Error {
  readonly status: number;
  readonly code: string;

  constructor(problem: ProblemView) {
    super(sentenceFor(problem));
    this.status = problem.status;
    this.code = problem.code;
  }
}

/** No reply came from the service itself. It may still have received the request. */
export class Unanswered extends Error {}

export const mayHaveBeenDone = (error: unknown): boolean =>
  error instanceof Unanswered ||
  (error instanceof Refused && ["store_unavailable", "internal_error"].includes(error.code));

/** Asking again would get the same answer. */
export const isFinal = (error: unknown): boolean =>
  error instanceof Refused && [400, 403, 404, 422].includes(error.status);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
