import express, { Router } from "express";
import type { SlackCall, SlackGroup, SlackWorkspace } from "./workspace.ts";

type Args = SlackCall["args"];

/** Slack refuses with status 200 and `ok: false`. */
class SlackError extends Error {}

function refuse(error: string): never {
  throw new SlackError(error);
}

const isSet = (flag: string | undefined) => flag === "true" || flag === "1";
const listIn = (text = "") => text.split(",").filter(Boolean);

function page(slack: SlackWorkspace, items: object[], field: string, { cursor = "", limit }: Args): object {
  const from = Number(Buffer.from(cursor, "base64").toString().replace("offset:", ""));
  if (Number.isNaN(from)) refuse("invalid_cursor");
  const to = from + Math.min(Number(limit) || 100, slack.pageSize);
  const next_cursor = to < items.length ? Buffer.from(`offset:${to}`).toString("base64") : "";
  return { [field]: items.slice(from, to), response_metadata: { next_cursor } };
}

const gridIdOf = (slack: SlackWorkspace, id: string) =>
  slack.users.find((user) => user.id === id)?.enterprise_user?.id ?? id;

function setDisabled(group: SlackGroup, disabled: boolean): void {
  if (disabled === (group.date_delete !== 0)) refuse(disabled ? "already_disabled" : "already_enabled");
  group.date_delete = disabled ? Math.floor(Date.now() / 1000) : 0;
}

function change(slack: SlackWorkspace, { usergroup }: Args, act: (group: SlackGroup) => unknown): object {
  const group = slack.groups.find(({ id }) => id === usergroup) ?? refuse("no_such_subteam");
  act(group);
  return { usergroup: group };
}

function setDetails(slack: SlackWorkspace, group: SlackGroup, { description, channels }: Args): void {
  if (listIn(channels).some((wanted) => !slack.channels.some(({ id }) => id === wanted)))
    refuse("invalid_channel_provided");
  if (channels !== undefined) group.prefs = { channels: listIn(channels), groups: [] };
  if (description !== undefined) {
    group.description = description.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  }
}

const METHODS: Record<string, (slack: SlackWorkspace, args: Args) => object> = {
  "users.list": (slack, args) => page(slack, slack.users, "members", args),
  "conversations.list"(slack, args) {
    const visible = slack.channels.filter(
      ({ is_private }) => !is_private || listIn(args.types).includes("private_channel"),
    );
    return page(slack, visible, "channels", args);
  },
  "usergroups.list": (slack, args) => ({
    usergroups: slack.groups
      .filter(({ date_delete }) => date_delete === 0 || isSet(args.include_disabled))
      .map((group) => ({
        ...group,
        users: isSet(args.include_users) ? group.users.map((id) => gridIdOf(slack, id)) : undefined,
      })),
  }),
  "usergroups.create"(slack, args) {
    const { name = refuse("missing_subteam_name"), handle = "" } = args;
    if (slack.groups.some((group) => group.name === name)) refuse("name_already_exists");
    const taken = [
      ...slack.groups.map((group) => group.handle),
      ...[...slack.users, ...slack.channels].map((named) => named.name),
    ];
    if (taken.includes(handle)) refuse("handle_already_exists");
    const usergroup = slack.addGroup(handle, { name });
    setDetails(slack, usergroup, args);
    return { usergroup };
  },
  "usergroups.update": (slack, args) =>
    change(slack, args, (group) => {
      setDetails(slack, group, args);
    }),
  "usergroups.disable": (slack, args) =>
    change(slack, args, (group) => {
      setDisabled(group, true);
    }),
  "usergroups.enable": (slack, args) =>
    change(slack, args, (group) => {
      setDisabled(group, false);
    }),
  "usergroups.users.update": (slack, args) =>
    change(slack, args, (group) => {
      const ids = listIn(args.users);
      const eligible = new Set(
        slack.users
          .filter((user) => !user.deleted && !user.is_bot && !user.is_restricted)
          .map(({ id }) => id),
      );
      if (ids.length === 0) refuse("no_users_provided");
      if (!ids.every((id) => eligible.has(id))) refuse("invalid_users");
      group.users = ids;
    }),
};

export function slackApi(slack: SlackWorkspace): Router {
  const parsers = [express.urlencoded({ limit: "1mb" }), express.json()];
  return Router().post("/:method", ...parsers, async (request, response) => {
    const { token, ...args } = (request.body ?? {}) as Args;
    const call = { method: request.params.method, args };
    slack.calls.push(call);
    const fault = await slack.intercept(call);

    let reply: object = {};
    try {
      if (!slack.tokens.has(request.get("authorization")?.replace("Bearer ", "") ?? token ?? ""))
        refuse("invalid_auth");
      if (slack.teamId !== null && args.team_id !== slack.teamId)
        refuse(args.team_id === undefined ? "missing_argument" : "team_access_not_granted");
      const method = Object.hasOwn(METHODS, call.method) ? METHODS[call.method] : undefined;
      if (!fault || fault.takesEffect)
        reply = { ok: true, ...(method ?? refuse("unknown_method"))(slack, args) };
    } catch (error) {
      if (!(error instanceof SlackError)) throw error;
      reply = { ok: false, error: error.message };
    }

    if (fault?.hang) return;
    if (fault?.retryAfterSeconds !== undefined) {
      response
        .status(429)
        .set("retry-after", String(fault.retryAfterSeconds))
        .json({ ok: false, error: "ratelimited" });
    } else {
      response
        .status(fault?.status ?? 200)
        .json(fault ? { ok: false, error: fault.error ?? "internal_error" } : reply);
    }
  });
}
