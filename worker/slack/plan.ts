import type { DesiredUsergroup } from "#shared/task/state/task";

export interface SlackState {
  /** On Enterprise Grid a user has a second id, and a group may list either. */
  users: { id: string; gridId: string | null; name: string; email: string | null; barred: string | null }[];
  channels: { id: string; name: string }[];
  usergroups: Usergroup[];
}

export interface Usergroup {
  id: string;
  handle: string;
  description: string;
  disabled: boolean;
  userIds: string[];
  channelIds: string[];
}

export interface MembersWrite {
  action_type: "update_users";
  ids: string[];
  /** Spells the ids that a group lists as `ids` does. */
  localIds: (listed: string[]) => string[];
}

export type SlackWrite =
  | { action_type: "create" }
  | MembersWrite
  | { action_type: "update_channels"; ids: string[] }
  | { action_type: "update_description"; description: string };

export interface PlannedWrite {
  handle: string;
  write: SlackWrite;
  /** What callers see of it. */
  action: Record<string, unknown>;
}

const NO_GROUP = { description: "", disabled: false, userIds: [], channelIds: [] };

/** The writes that would make a workspace as desired. A group with any error gets none. */
export function planWorkspace(workspace: string, desired: DesiredUsergroup[], state: SlackState) {
  const users = directory(state.users, (user) =>
    user.email === null ? [user.name] : [user.name, user.email],
  );
  const channels = directory(state.channels, ({ name }) => [name]);
  const groups = new Map(state.usergroups.map((group) => [group.handle.toLowerCase(), group]));
  const byGridId = new Map(state.users.map(({ id, gridId }) => [gridId, id]));
  const localIds = (listed: string[]) => listed.map((id) => byGridId.get(id) ?? id);
  const writes: PlannedWrite[] = [];
  const errors: { handle: string; message: string }[] = [];

  for (const { handle, description, users: userNames, channels: channelNames } of desired) {
    const problems = [
      ...(userNames ?? []).map((name) => {
        const user = users.find(name);
        return user ? user.barred && `user "${name}" is ${user.barred}` : `there is no user "${name}"`;
      }),
      ...(channelNames ?? []).map((name) =>
        channels.find(name) ? null : `there is no visible channel "${name}"`,
      ),
    ].filter((problem) => problem !== null);
    if (problems.length > 0) {
      const more = problems.length > 10 ? `; and ${problems.length - 10} more` : "";
      errors.push({
        handle,
        message: `@${handle} was left as it is: ${problems.slice(0, 10).join("; ")}${more}.`,
      });
      continue;
    }

    const plan = (write: SlackWrite, shown: object = {}) =>
      writes.push({
        handle,
        write,
        action: { action_type: write.action_type, workspace, usergroup: handle, ...shown },
      });
    const current = groups.get(handle) ?? NO_GROUP;
    if (current === NO_GROUP) plan({ action_type: "create" });

    // Slack has no empty groups, only disabled ones, which keep their old members out of use.
    const inUse = current.disabled ? [] : localIds(current.userIds);
    const mustDisable = userNames?.length === 0 && !current.disabled;
    const members =
      userNames &&
      (users.compare(inUse, userNames) ?? (mustDisable ? { ids: [], added: [], removed: [] } : null));
    const planMembers = () =>
      members &&
      plan(
        { action_type: "update_users", ids: members.ids, localIds },
        {
          users_to_add: members.added,
          users_to_remove: members.removed,
          ...(members.ids.length === 0 && { disables_group: true }),
        },
      );
    // Enable a group before its other changes, and disable it after them.
    if (members?.ids.length) planMembers();

    const defaults = channelNames && channels.compare(current.channelIds, channelNames);
    if (defaults) {
      plan(
        { action_type: "update_channels", ids: defaults.ids },
        { channels_to_add: defaults.added, channels_to_remove: defaults.removed },
      );
    }
    if (description !== undefined && description.trim() !== current.description) {
      plan(
        { action_type: "update_description", description: description.trim() },
        { description: description.trim() },
      );
    }
    if (members?.ids.length === 0) planMembers();
  }
  return { writes, errors };
}

function directory<Entry extends { id: string; name: string }>(
  entries: Entry[],
  namesOf: (entry: Entry) => string[],
) {
  const byName = new Map(
    entries.flatMap((entry) => namesOf(entry).map((name) => [name.toLowerCase(), entry])),
  );
  const byId = new Map(entries.map((entry) => [entry.id, entry]));
  const find = (name: string) => byName.get(name.trim().replace(/^[@#]/, "").toLowerCase());
  const namesIn = (ids: Set<string>, notIn: Set<string>) =>
    [...ids].flatMap((id) => (notIn.has(id) ? [] : [byId.get(id)?.name ?? id])).sort();

  /** Null if the two already agree. */
  function compare(currentIds: string[], wantedNames: string[]) {
    const current = new Set(currentIds);
    const wanted = new Set(wantedNames.flatMap((name) => find(name)?.id ?? []));
    const [added, removed] = [namesIn(wanted, current), namesIn(current, wanted)];
    return added.length + removed.length === 0 ? null : { ids: [...wanted], added, removed };
  }
  return { find, compare };
}
