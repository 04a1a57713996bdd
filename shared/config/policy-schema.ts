import Type, { type Static, type TSchema } from "typebox";
import {
  AnyObject,
  InputName,
  Inputs,
  MapOf,
  Name,
  NAME_PATTERN,
  Notify,
  OneOf,
  Ref,
  Repository,
  StepTimeout,
  Strict,
  Workflow,
} from "../schemas/fields.ts";

const { Optional } = Type;
const VariableName = Type.String({
  pattern: "^[A-Za-z_][A-Za-z0-9_]*$",
  description: "the name of an environment variable",
});
const Text = Type.String({ minLength: 1 });
// A heading with every entry under it commented out reads as null.
const Section = <Entry extends TSchema>(entry: Entry) =>
  Optional(MapOf(entry, { type: ["object", "null"], propertyNames: Name }));

const ConcurrencyRules = Strict({
  group: Optional(Name),
  limit: Optional(Type.Integer({ minimum: 1, maximum: 100, description: "a whole number from 1 to 100" })),
  mode: Optional(OneOf(["fifo", "latest"])),
});
// As in a workflow, a group's name will do by itself.
const Concurrency = Type.Unsafe<Static<typeof ConcurrencyRules> | string>({
  type: ["object", "string"],
  properties: ConcurrencyRules.properties,
  additionalProperties: false,
  pattern: `(?!^\\d+$)${NAME_PATTERN}`,
  description: "a group's name, or { group, limit, mode }. A number of steps is written { limit: N }",
});

const Target = Strict({
  repository: Repository,
  workflow: Workflow,
  ref: Optional(Ref),
  refs: Optional(Type.Array(Text)),
  inputs: Optional(Inputs),
  rate_limit: Optional(
    Strict({
      max: Type.Integer({ minimum: 1, maximum: 1e6 }),
      per_seconds: Type.Number({ minimum: 0.001, maximum: 366 * 86_400 }),
    }),
  ),
  require_totp: Optional(Type.Boolean()),
  dry_run_input: Optional(InputName),
  sha_input: Optional(InputName),
  forward_only: Optional(Type.Boolean()),
  concurrency: Optional(Concurrency),
  timeout_seconds: Optional(StepTimeout),
  notify: Optional(Notify),
});
export type Target = Static<typeof Target>;

const TokenDigest = Type.String({
  pattern: "^[0-9a-fA-F]{64}$",
  description: "the 64 hex digits that `runwait token` prints",
});

const Caller = Strict({
  token_sha256: Optional(TokenDigest),
  previous_token_sha256: Optional(TokenDigest),
  oidc: Optional(
    Strict({
      issuer: Text,
      audience: Text,
      claims: MapOf(Type.Unsafe<string | boolean>({ type: ["string", "boolean"], minLength: 1 })),
    }),
  ),
  allow: Optional(Type.Array(Text)),
  commit_status: Optional(
    Type.Array(Type.String({ pattern: "^[\\w*-]+/[\\w.*-]+$", description: "OWNER/REPO, such as acme/*" })),
  ),
  dry_run_only: Optional(Type.Boolean()),
  operator: Optional(Type.Boolean()),
  totp_secret_env: Optional(VariableName),
  isolate_by: Optional(Text),
  max_pending: Optional(Type.Integer({ minimum: 1, maximum: 1e9 })),
});
export type CallerRule = Static<typeof Caller>;

const Destination = Strict({
  url: Optional(Text),
  url_env: Optional(VariableName),
  secret_env: Optional(VariableName),
  format: Optional(OneOf(["standard", "slack"])),
  all_tasks: Optional(Type.Boolean()),
});
export type DestinationRule = Static<typeof Destination>;

const Workspace = Strict({
  token_env: VariableName,
  team_id: Optional(
    Type.String({ pattern: "^[A-Z][A-Z0-9]+$", description: "a workspace's id, such as T0123" }),
  ),
});

const Schedule = Strict({
  cron: Text,
  time_zone: Optional(Text),
  overlap: Optional(OneOf(["skip", "allow"])),
  catch_up_seconds: Optional(
    Type.Number({ minimum: 0, maximum: 366 * 86_400, description: "a number of seconds, up to a year" }),
  ),
  request: AnyObject,
});
export type Schedule = Static<typeof Schedule>;

export const PolicyFile = Strict({
  targets: Section(Target),
  callers: Section(Caller),
  notifications: Section(Destination),
  schedules: Section(Schedule),
  slack_workspaces: Section(Workspace),
});

/** The file once it has been checked, with names in their one spelling. */
export interface Policy {
  targets: Map<string, Target & { workflow: string }>;
  callers: Map<string, CallerRule>;
  notifications: Map<string, DestinationRule>;
  schedules: Map<string, Schedule>;
  slackWorkspaces: Map<string, Static<typeof Workspace>>;
}
