/** Not a secret: it opens only a sandbox. */
export const SANDBOX_SLACK_TOKEN = "xoxb-sandbox-slack-token";

export interface SlackUser {
  id: string;
  name: string;
  profile: { email: string };
  /** On Enterprise Grid. Groups list their members by this id. */
  enterprise_user?: { id: string };
  deleted?: boolean;
  is_bot?: boolean;
  is_restricted?: boolean;
}

export interface SlackGroup {
  id: string;
  handle: string;
  name: string;
  description: string;
  /** Not 0 once the group is disabled. */
  date_delete: number;
  users: string[];
  prefs: { channels: string[]; groups: string[] };
}

export interface SlackCall {
  method: string;
  args: Record<string, string | undefined>;
}

export interface SlackFault {
  error?: string;
  status?: number;
  retryAfterSeconds?: number;
  takesEffect?: boolean;
  hang?: boolean;
}

export class SlackWorkspace {
  readonly tokens = new Set([SANDBOX_SLACK_TOKEN]);
  readonly users: SlackUser[] = [];
  readonly channels: { id: string; name: string; is_private: boolean }[] = [];
  readonly groups: SlackGroup[] = [];
  readonly calls: SlackCall[] = [];
  /** What the incoming webhook has accepted. */
  readonly messages: object[] = [];
  /** Slack may return fewer than `limit` asks for. */
  pageSize = 200;
  /** If set, the token is an organisation's, and every call must name this workspace. */
  teamId: string | null = null;
  /** Sees each call before it is handled, and may hold it or give it a fault. */
  intercept: (call: SlackCall) => Promise<SlackFault | undefined> | SlackFault | undefined = () => undefined;

  addUser(name: string, traits: Partial<SlackUser> = {}): string {
    const id = `U${this.users.length + 1}`;
    this.users.push({ id, name, profile: { email: `${name}@example.com` }, ...traits });
    return id;
  }

  addChannel(name: string, is_private = false): string {
    const id = `C${this.channels.length + 1}`;
    this.channels.push({ id, name, is_private });
    return id;
  }

  addGroup(handle: string, traits: Partial<SlackGroup> = {}): SlackGroup {
    const empty = { description: "", date_delete: 0, users: [], prefs: { channels: [], groups: [] } };
    const group = { id: `S${this.groups.length + 1}`, handle, name: handle, ...empty, ...traits };
    this.groups.push(group);
    return group;
  }
}
