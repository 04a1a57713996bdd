import { setTimeout as sleep } from "node:timers/promises";
import {
  type Logger,
  LogLevel,
  type UsergroupsListResponse,
  WebAPIPlatformError,
  WebAPIRateLimitedError,
  WebClient,
} from "@slack/web-api";
import { type Environment, StartupError } from "#shared/config/environment";
import type { Policy } from "#shared/config/policy-schema";
import type { DesiredUsergroup } from "#shared/task/types";
import { messageOf } from "#shared/text/message-of";
import type { SlackState, SlackWrite, Usergroup } from "./plan.ts";

export const SLACK_TIMEOUT_MS = 10_000;
const PAGE_SIZE = 999;
const TRIES = 3;
const PASSING_ERRORS = [
  "internal_error",
  "fatal_error",
  "service_unavailable",
  "request_timeout",
  "ratelimited",
];

/** Slack said no, and would again. */
export class SlackRefused extends Error {}
export class SlackUnavailable extends Error {}

export interface Session {
  stopping: AbortSignal;
  note(line: string): void;
  /** Awaited before each call. It throws if the call must not be made. */
  beforeCall(): Promise<void>;
}

export function readSlackWorkspaces(policy: Policy, env: Environment): Map<string, SlackWorkspace> {
  const apiUrl = env.url("SLACK_API_URL") ?? "https://slack.com/api";
  return new Map(
    [...policy.slackWorkspaces].map(([name, { token_env }]) => {
      const token = env.token(token_env);
      if (token === null)
        throw new StartupError(`${token_env} is not set, and slack_workspaces.${name} needs it.`);
      return [name, new SlackWorkspace(apiUrl, token)];
    }),
  );
}

export class SlackWorkspace {
  readonly #client: WebClient;

  constructor(apiUrl: string, token: string) {
    // The library would retry for half an hour, unseen and past the end of our turn.
    const ownRetries = { retryConfig: { retries: 0 }, rejectRateLimitedCalls: true };
    this.#client = new WebClient(token, {
      slackApiUrl: `${apiUrl}/`,
      timeout: SLACK_TIMEOUT_MS,
      logger: SILENT,
      ...ownRetries,
    });
  }

  /** Whole listings, and only those that the request needs: never a call for each user. */
  async read(desired: DesiredUsergroup[], session: Session): Promise<SlackState> {
    const users = desired.some((group) => group.users) ? await this.#users(session) : [];
    const channels = desired.some((group) => group.channels) ? await this.#channels(session) : [];
    // Last, so that what is about to be changed is as fresh as it can be.
    return { users, channels, usergroups: await this.#usergroups(session) };
  }

  /** Returns the group, which a `create` has only now given an id. */
  async write(
    handle: string,
    group: Usergroup | undefined,
    write: SlackWrite,
    session: Session,
  ): Promise<Usergroup> {
    if (!group) return this.#create(handle, session);
    const { usergroups } = this.#client;
    const usergroup = group.id;
    if (write.action_type === "update_description") {
      await call(session, () => usergroups.update({ usergroup, description: write.description }));
    } else if (write.action_type === "update_channels") {
      await call(session, () => usergroups.update({ usergroup, channels: write.ids.join(",") }));
    } else if (write.action_type === "update_users" && write.ids.length === 0) {
      await call(session, () => usergroups.disable({ usergroup }));
    } else if (write.action_type === "update_users") {
      await this.#setMembers(group, write.ids, session);
    }
    return group;
  }

  async #setMembers({ id: usergroup, disabled }: Usergroup, ids: string[], session: Session): Promise<void> {
    const { usergroups } = this.#client;
    try {
      if (disabled) await call(session, () => usergroups.enable({ usergroup }));
      await call(session, () => usergroups.users.update({ usergroup, users: ids.join(",") }));
    } catch (error) {
      if (!disabled || !(error instanceof SlackRefused || error instanceof SlackUnavailable)) throw error;
      // Enabling has brought the group's former members back.
      await call(session, () => usergroups.disable({ usergroup })).catch(() => {
        error.message += "; the group may now be enabled with its former members";
      });
      throw error;
    }
  }

  async #create(handle: string, session: Session): Promise<Usergroup> {
    try {
      const reply = await call(session, () => this.#client.usergroups.create({ name: handle, handle }));
      return usergroupFrom(reply.usergroup ?? {});
    } catch (error) {
      // A try whose answer was lost may have made it.
      const made =
        error instanceof SlackRefused &&
        (await this.#usergroups(session)).find((group) => group.handle === handle);
      if (made) return made;
      throw error;
    }
  }

  async #usergroups(session: Session): Promise<Usergroup[]> {
    const reply = await call(session, () =>
      this.#client.usergroups.list({ include_disabled: true, include_users: true }),
    );
    return (reply.usergroups ?? []).map(usergroupFrom);
  }

  async #users(session: Session): Promise<SlackState["users"]> {
    const pages = await everyPage(session, (cursor) => this.#client.users.list({ limit: PAGE_SIZE, cursor }));
    return pages
      .flatMap(({ members = [] }) => members)
      .map((user) => ({
        id: user.id ?? "",
        name: user.name ?? "",
        email: user.profile?.email ?? null,
        barred: user.deleted ? "deactivated" : user.is_bot ? "a bot" : user.is_restricted ? "a guest" : null,
      }));
  }

  async #channels(session: Session): Promise<SlackState["channels"]> {
    const list = (types: string) =>
      everyPage(session, (cursor) =>
        this.#client.conversations.list({ types, exclude_archived: true, limit: PAGE_SIZE, cursor }),
      );
    const pages = await list("public_channel,private_channel").catch((error: unknown) => {
      if (error instanceof SlackRefused && error.message.startsWith("missing_scope"))
        return list("public_channel");
      throw error;
    });
    return pages.flatMap(({ channels = [] }) => channels).map(({ id = "", name = "" }) => ({ id, name }));
  }
}

function usergroupFrom(group: NonNullable<UsergroupsListResponse["usergroups"]>[number]): Usergroup {
  return {
    id: group.id ?? "",
    handle: group.handle ?? "",
    // Slack stores text with these three escaped.
    description: (group.description ?? "")
      .replaceAll("&lt;", "<")
      .replaceAll("&gt;", ">")
      .replaceAll("&amp;", "&"),
    disabled: Boolean(group.date_delete),
    userIds: group.users ?? [],
    channelIds: [...(group.prefs?.channels ?? []), ...(group.prefs?.groups ?? [])],
  };
}

async function everyPage<Page extends { response_metadata?: { next_cursor?: string } }>(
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
async function call<Reply>(session: Session, ask: () => Promise<Reply>): Promise<Reply> {
  for (let failures = 0; ;) {
    await session.beforeCall();
    let waitMs;
    try {
      return await ask();
    } catch (error) {
      if (error instanceof WebAPIRateLimitedError) {
        waitMs = Math.max(error.retryAfter, 1) * 1000;
        session.note(`Slack's rate limit asks for a wait of ${error.retryAfter} s.`);
      } else if (error instanceof WebAPIPlatformError && !PASSING_ERRORS.includes(error.data.error)) {
        const { needed } = error.data as { needed?: string };
        throw new SlackRefused(needed ? `${error.data.error} (the token needs ${needed})` : error.data.error);
      } else if ((failures += 1) === TRIES) {
        throw new SlackUnavailable(messageOf(error));
      }
    }
    await sleep(waitMs ?? 250 * failures, undefined, { signal: session.stopping });
  }
}

const ignore = () => undefined;
const SILENT: Logger = {
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  setLevel: ignore,
  setName: ignore,
  getLevel: () => LogLevel.ERROR,
};
