import Type, { type Static } from "typebox";
import { LIMITS } from "../task/state/limits.ts";
import {
  AnyObject,
  From,
  InputName,
  Name,
  Notify,
  OneOf,
  Ref,
  Repository,
  RequestedInputs,
  Sha,
  StepTimeout,
  Strict,
  Workflow,
} from "./fields.ts";
import { STATES } from "./replies.ts";

const { Optional } = Type;

const TotpCode = Type.String({ pattern: "^\\d{3} ?\\d{3}$", description: "a string of six digits" });
const Title = Type.String({ maxLength: 200, description: "a text of up to 200 characters" });

const RunId = Type.Unsafe<string | number>({
  type: ["string", "integer"],
  pattern: "^[1-9]\\d{0,18}$",
  minimum: 1,
  maximum: Number.MAX_SAFE_INTEGER,
  description: "a run's numeric id",
});
const StatusName = Type.String({
  pattern: "^(?=.*\\S)[^\\x00-\\x1f\\x7f]{1,100}$",
  description: "a name of up to 100 characters, on one line",
});

const ShaOrFrom = Type.Union([Sha, From], {
  description: "a full commit SHA of 40 hex digits, or { from: PATH }",
});

const Watch = Strict({
  repository: Optional(Repository),
  workflow: Optional(Workflow),
  sha: Optional(ShaOrFrom),
  ref: Optional(Ref),
  event: Optional(
    Type.String({ pattern: "^[a-z_]{1,50}$", description: "an event's name, such as push or pull_request" }),
  ),
  run_url: Optional(
    Type.String({
      format: "runUrl",
      maxLength: 2000,
      description: "a run's URL, with /OWNER/REPO/actions/runs/ID",
    }),
  ),
});

const workflowFields = {
  watch: Optional(Watch),
  target: Optional(Name),
  repository: Optional(Repository),
  workflow: Optional(Workflow),
  ref: Optional(Ref),
  inputs: Optional(RequestedInputs),
  sha: Optional(ShaOrFrom),
  sha_input: Optional(InputName),
  rollback: Optional(Type.Boolean()),
  timeout_seconds: Optional(StepTimeout),
  head_sha: Optional(Sha),
  result_artifact: Optional(
    Type.String({ pattern: '^[^"\\\\/:<>|*?\\r\\n]{1,255}$', description: "the name of an artifact" }),
  ),
};

export const WORKFLOW_FIELDS = Object.keys(workflowFields) as (keyof typeof workflowFields)[];

const StepRequest = Strict({
  name: Name,
  ...workflowFields,
  needs: Optional(Type.Array(Name, { maxItems: LIMITS.steps, description: "a list of step names" })),
  when: Optional(OneOf(["auto", "approved", "merged", "manual"])),
});
export type StepRequest = Static<typeof StepRequest>;

export const TaskRequest = Strict(
  {
    title: Optional(Title),
    ...workflowFields,
    steps: Optional(
      Type.Array(StepRequest, {
        minItems: 1,
        maxItems: LIMITS.steps,
        description: `a list of 1 to ${LIMITS.steps} steps`,
      }),
    ),
    pull_request: Optional(
      Strict({
        repository: Repository,
        number: Optional(
          Type.Integer({ minimum: 1, maximum: 2 ** 31, description: "a pull request's number" }),
        ),
        branch: Optional(Ref),
        base: Optional(Ref),
      }),
    ),
    commit_status: Optional(Strict({ repository: Repository, sha: Sha, name: Optional(StatusName) })),
    notify: Optional(Notify),
    dry_run: Optional(Type.Boolean()),
    totp_code: Optional(TotpCode),
  },
  { examples: [{ repository: "acme/app", workflow: "deploy.yml", inputs: { replicas: 3 } }] },
);
export type TaskRequest = Static<typeof TaskRequest>;

export const RetryRequest = Strict(
  {
    steps: Optional(
      Type.Array(Name, {
        minItems: 1,
        maxItems: LIMITS.steps,
        description: "a list of one or more step names",
      }),
    ),
    force: Optional(Type.Boolean()),
    run_id: Optional(RunId),
    with_dependents: Optional(Type.Boolean()),
    totp_code: Optional(TotpCode),
  },
  { examples: [{}] },
);
export type RetryRequest = Static<typeof RetryRequest>;

// Other fields are ignored: nothing is gained by refusing a cancel.
export const CancelRequest = Type.Object({ force: Optional(Type.Boolean()) }, { examples: [{}] });
export type CancelRequest = Static<typeof CancelRequest>;

export const SyncRequest = Strict({ totp_code: Optional(TotpCode) }, { examples: [{}] });

export const PauseRequest = Strict(
  { reason: Optional(Type.String({ maxLength: 500, description: "a text of up to 500 characters" })) },
  { examples: [{ reason: "An incident is under way." }] },
);

// Other fields are ignored, as they were when this route took no body.
export const ScheduleRunRequest = Type.Object({ force: Optional(Type.Boolean()) }, { examples: [{}] });

export const ReleaseRequest = Strict(
  { task_id: Optional(Type.String({ pattern: "^[0-9a-fA-F-]{36}$", description: "a task's id" })) },
  { examples: [{}] },
);

export const ClaimRequest = Strict({ run_id: Optional(RunId), sha: Optional(Sha) });

export const ReportRequest = Strict({
  status: Optional(OneOf(["building", "deploying", "succeeded", "failed", "timed_out"])),
  run_id: Optional(RunId),
  run_attempt: Optional(
    Type.Unsafe<string | number>({
      type: ["string", "integer"],
      pattern: "^[1-9]\\d{0,3}$",
      minimum: 1,
      maximum: 9999,
      description: "the run's attempt number",
    }),
  ),
  run_url: Optional(Type.String({ maxLength: 2000 })),
  message: Optional(Type.String({ maxLength: 2000 })),
  outputs: Optional(AnyObject),
  actions: Optional(Type.Array(AnyObject)),
  applied_count: Optional(Type.Integer({ minimum: 0, maximum: 2 ** 31 })),
  errors: Optional(
    Type.Unsafe<string[] | null>({
      type: ["array", "null"],
      items: { type: "string" },
      description: "a list of sentences, or null",
    }),
  ),
});
export type ReportRequest = Static<typeof ReportRequest>;

const Handle = Type.String({
  pattern: "^@?[^\\s@#,<>]{1,100}$",
  description: "a user group's handle, without spaces",
});
const SlackNames = (maxItems: number) =>
  Type.Array(Type.String({ pattern: "\\S", maxLength: 320, description: "a name that is not blank" }), {
    maxItems,
  });

export const SlackRequest = Strict(
  {
    title: Optional(Title),
    dry_run: Optional(Type.Boolean({ description: "true, which is the default, or false" })),
    notify: Optional(Notify),
    workspaces: Type.Array(
      Strict({
        name: Name,
        managed_usergroups: Type.Array(Handle, { maxItems: 5000 }),
        usergroups: Type.Array(
          Strict({
            handle: Handle,
            config: Strict({
              description: Optional(Type.String({ maxLength: 1000 })),
              users: Optional(SlackNames(15_000)),
              channels: Optional(SlackNames(1000)),
            }),
          }),
          { maxItems: 1000 },
        ),
      }),
      { minItems: 1, maxItems: 20, description: "a list of 1 to 20 workspaces" },
    ),
  },
  {
    examples: [
      {
        dry_run: true,
        workspaces: [
          {
            name: "acme",
            managed_usergroups: ["oncall"],
            usergroups: [{ handle: "oncall", config: { users: ["user2"] } }],
          },
        ],
      },
    ],
  },
);
export type SlackRequest = Static<typeof SlackRequest>;

const Seconds = Type.String({
  pattern: "^\\d{1,12}(\\.\\d{1,20})?$",
  description: "a number of seconds, 0 or more",
});
const Count = Type.String({ pattern: "^\\d{1,9}$", description: "a whole number" });

export const WaitQuery = Strict({ timeout: Optional(Seconds), after_version: Optional(Count) });

export const SyncQuery = Strict({ repair: Optional(OneOf(["1", "true", "0", "false"])) });

export const InputsQuery = Strict({ repository: Repository, workflow: Workflow, ref: Optional(Ref) });

export const ListQuery = Strict({
  status: Optional(OneOf(["pending", "success", "failed"])),
  state: Optional(OneOf(STATES)),
  manual_step_left: Optional(OneOf(["true", "false"])),
  repository: Optional(Repository),
  target: Optional(Name),
  view: Optional(OneOf(["full", "summary"])),
  limit: Optional(Type.String({ pattern: "^([1-9]\\d?|100)$", description: "a whole number from 1 to 100" })),
  cursor: Optional(
    Type.String({ pattern: "^\\d{13}-[0-9a-f-]{36}$", description: "an earlier reply's next_cursor" }),
  ),
});
