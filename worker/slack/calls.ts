import { setTimeout as sleep } from "node:timers/promises";
import {
  WebAPIHTTPError,
  WebAPIPlatformError,
  WebAPIRateLimitedError,
  WebAPIRequestError,
} from "@slack/web-api";
import { causeOf } from "#shared/net/failures";
import { messageOf } from "#shared/text/message-of";

const TRIES = 3;
const PASSING_ERRORS = [
  "internal_error",
  "fatal_error",
  "service_unavailable",
  "request_timeout",
  "ratelimited",
  "team_added_to_org",
];
const WITHOUT_TEAM = ["missing_argument", "target_team_must_be_specified_in_org_context"];

export class SlackError extends Error {}
/** Slack said no, and would again. */
export class SlackRefused extends SlackError {}
export class SlackUnavailable extends SlackError {}

export interface Session {
  stopping: AbortSignal;
  /** Awaited before a rate limit is waited out. It throws if the caller will not wait. */
  onRateLimit(seconds: number): Promise<void>;
  /** Awaited before each call. It throws if the call must not be made. */
  beforeCall(): Promise<void>;
}

export async function everyPage<Page extends { response_metadata?: { next_cursor?: string } }>(
  session: Session,
  ask: (cursor: string | undefined) => Promise<Page>,
): Promise<Page[]> {
  const pages: Page[] = [];
  // A short or even empty page is not the end: only an empty cursor is.
  let cursor: string | undefined;
  do {
    const page = await call(session, () => ask(cursor));
    pages.push(page);
    cursor = page.response_metadata?.next_cursor;
  } while (cursor);
  return pages;
}

/** Waits out rate limits for as long as it takes, and passing trouble for a few tries. */
export async function call<Reply>(session: Session, ask: () => Promise<Reply>): Promise<Reply> {
  for (let failures = 0; ;) {
    await session.beforeCall();
    let waitMs;
    try {
      return await ask();
    } catch (error) {
      if (error instanceof WebAPIRateLimitedError) {
        waitMs = Math.max(error.retryAfter, 1) * 1000;
        await session.onRateLimit(waitMs / 1000);
      } else if (error instanceof WebAPIPlatformError && !PASSING_ERRORS.includes(error.data.error)) {
        throw new SlackRefused(withHint(error.data));
      } else if ((failures += 1) === TRIES) {
        throw new SlackUnavailable(outageIn(error));
      }
    }
    await sleep(waitMs ?? 250 * failures, undefined, { signal: session.stopping });
  }
}

function outageIn(error: unknown): string {
  if (error instanceof WebAPIRequestError)
    return `the connection to Slack failed (${causeOf(error.original)})`;
  if (error instanceof WebAPIHTTPError) return `Slack answered ${error.statusCode}`;
  return error instanceof WebAPIPlatformError ? `Slack answered ${error.data.error}` : messageOf(error);
}

function withHint({ error, needed }: { error: string; needed?: string }): string {
  if (WITHOUT_TEAM.includes(error)) return `${error} (an organisation's token needs team_id in the policy)`;
  if (error === "permission_denied") {
    const remedy =
      "let everyone manage user groups in the workspace's settings, or use an admin's user token";
    return `${error} (only admins may manage user groups there: ${remedy})`;
  }
  return needed ? `${error} (the token needs ${needed})` : error;
}
