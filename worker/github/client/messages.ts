import type { Reply } from "./transport.ts";

function messagesIn({ data }: Pick<Reply, "data">): string[] {
  const { message, errors } = (data ?? {}) as { message?: unknown; errors?: unknown };
  const details = Array.isArray(errors)
    ? errors.map((error) => (error as { message?: unknown } | null)?.message ?? (error as unknown))
    : [];
  return [message, ...details].filter((part) => typeof part === "string");
}

/** What GitHub said, as one short line to show. It may quote the caller, so nothing is ever matched against it. */
export function explanationIn(reply: Pick<Reply, "data">): string {
  return messagesIn(reply).join(" ").replace(/\s+/g, " ").slice(0, 500);
}

/**
 * Whether one of GitHub's messages starts with this pattern. Only the start is matched, because the rest may quote
 * a caller's text.
 */
export function says(reply: Pick<Reply, "data">, beginning: RegExp): boolean {
  return messagesIn(reply)
    .map((message) => message.replace(/^Invalid (request\.|Argument -)\s*/i, ""))
    .some((message) => beginning.exec(message)?.index === 0);
}

/** Whether GitHub uses these words before it quotes anything. */
export function mentions(reply: Pick<Reply, "data">, words: RegExp): boolean {
  return messagesIn(reply).some((message) => words.test(message.split(/(?<!\w)['"`]|:/, 1)[0] ?? ""));
}
