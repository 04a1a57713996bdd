import type { FieldError } from "../schemas/validator.ts";

/** Admission's no. It is a value, since who must hear of it may be an HTTP caller or a worker. */
export type Refused = { refused: "forbidden"; detail: string } | { refused: "invalid"; errors: FieldError[] };

export const isRefused = (answer: unknown): answer is Refused =>
  typeof answer === "object" && answer !== null && "refused" in answer;

export const forbidden = (detail: string): Refused => ({ refused: "forbidden", detail });

export const invalidIfAny = (errors: FieldError[]): Refused | null =>
  errors.length > 0 ? { refused: "invalid", errors } : null;
