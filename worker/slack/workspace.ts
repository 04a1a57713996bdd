import { isDeepStrictEqual } from "node:util";
import { type Logger, LogLevel, type UsergroupsListResponse, WebClient } from "@slack/web-api";
import { type Environment, StartupError } from "#shared/config/environment";
import type { Fetch } from "#shared/net/proxy";
import type { Configuration } from "#shared/runtime";
import type { DesiredUsergroup } from "#shared/task/state/task";
import { call, everyPage, type Session, SlackRefused, SlackError } from "./calls.ts";
import type { MembersWrite, SlackState, SlackWrite, Usergroup } from "./plan.ts";

export const SLACK_TIMEOUT_MS = 10_000;
const PAGE_SIZE = 999;

export function readSlackWorkspaces(
  { policy, fetch }: Configuration,
  env: Environment,
): Map<string, SlackWorkspace> {
  const apiUrl = env.url("SLACK_API_URL") ?? "https://slack.com/api";
  return new Map(
    [...policy.slackWorkspaces].map(([name, { token_env, team_id }]) => {
      const token = env.token(token_env);
      if (token === null)
        throw new StartupError(`${token_env} is not set, and slack_workspaces.${name} needs it.`);
      return [name, new SlackWorkspace(token, { slackApiUrl: `${apiUrl}/`, teamId: team_id, fetch })];
    }),
  );
}

type Listed = NonNullable<UsergroupsListResponse["usergroups"]>[number];
type Ensure = (
  ask: () => Promise<{ usergroup?: Listed }>,
  isInEffect: (group: Usergroup) => boolean,
) => Promise<Usergroup>;

const areSame = (some: string[], others: string[]) => isDeepStrictEqual(new Set(some), new Set(others));

export class SlackWorkspace {
  readonly #client: WebClient;

  constructor(token: string, where: { slackApiUrl: string; teamId: string | undefined; fetch: Fetch }) {
    // The library would retry for half an hour, unseen and past the end of our turn.
    const ownRetries = { retryConfig: { retries: 0 }, rejectRateLimitedCalls: true };
    this.#client = new WebClient(token, {
      ...where,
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
    const { usergroups } = this.#client;
    const ensure: Ensure = (ask, isInEffect) => this.#ensure(handle, ask, isInEffect, session);
    if (!group) {
      return ensure(
        () => usergroups.create({ name: handle, handle }),
        () => true,
      );
    }
    const usergroup = group.id;
    if (write.action_type === "update_description") {
      const { description } = write;
      await ensure(
        () => usergroups.update({ usergroup, description }),
        (now) => now.description === description,
      );
    } else if (write.action_type === "update_channels") {
      await ensure(
        () => usergroups.update({ usergroup, channels: write.ids.join(",") }),
        (now) => areSame(now.channelIds, write.ids),
      );
    } else if (write.action_type === "update_users") {
      await this.#setMembers(group, write, ensure);
    }
    return group;
  }

  async #setMembers({ id: usergroup, disabled }: Usergroup, { ids, localIds }: MembersWrite, ensure: Ensure) {
    const { usergroups } = this.#client;
    const setDisabled = (wanted: boolean) =>
      ensure(
        () => (wanted ? usergroups.disable({ usergroup }) : usergroups.enable({ usergroup })),
        (now) => now.disabled === wanted,
      );
    if (ids.length === 0) return setDisabled(true);
    try {
      if (disabled) await setDisabled(false);
      return await ensure(
        () => usergroups.users.update({ usergroup, users: ids.join(",") }),
        (now) => areSame(localIds(now.userIds), ids),
      );
    } catch (error) {
      if (!disabled || !(error instanceof SlackError)) throw error;
      // Enabling has brought the group's former members back.
      await setDisabled(true).catch(() => {
        error.message += "; the group may now be enabled with its former members";
      });
      throw error;
    }
  }

  /**
   * A write that is already in effect has succeeded. A try whose answer was lost may have made it, and Slack
   * does not document all that it says to a repeat. So after any failure the group itself is asked.
   */
  async #ensure(
    handle: string,
    ...[ask, isInEffect, session]: [...Parameters<Ensure>, Session]
  ): Promise<Usergroup> {
    try {
      return usergroupFrom((await call(session, ask)).usergroup ?? {});
    } catch (error) {
      if (!(error instanceof SlackError)) throw error;
      const groups = await this.#usergroups(session).catch((unread: unknown) => {
        throw unread instanceof SlackError ? error : unread;
      });
      const now = groups.find((group) => group.handle.toLowerCase() === handle);
      if (now && isInEffect(now)) return now;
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
        gridId: user.enterprise_user?.id ?? null,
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

function usergroupFrom(group: Listed): Usergroup {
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
