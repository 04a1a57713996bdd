import Type, { type Static } from "typebox";
import { ERROR_CODES } from "../task/basics/error-codes.ts";
import { AnyObject, From, MapOf, Nullable, OneOf } from "./fields.ts";

const Text = Type.String();
const MaybeText = Nullable(Text);
const Time = Type.String({ format: "date-time" });
const ErrorCode = Nullable(OneOf(ERROR_CODES));

const OUTCOMES = ["succeeded", "failed", "timed_out", "cancelled"] as const;
const STATES = [
  "requested",
  "waiting",
  "dispatched",
  "running",
  "building",
  "deploying",
  ...OUTCOMES,
] as const;

const AttemptView = Type.Object({
  number: Type.Integer(),
  runwait_id: Text,
  run_id: MaybeText,
  run_attempt: Nullable(Type.Integer()),
  run_url: MaybeText,
  matched_by: Nullable(OneOf(["dispatch", "callback", "marker", "time_window", "watch", "request"])),
  status: MaybeText,
  conclusion: MaybeText,
  outcome: Nullable(OneOf(OUTCOMES)),
  message: MaybeText,
  head_sha: MaybeText,
  sha: MaybeText,
  resolved_inputs: MapOf(Text),
  sent_at: Nullable(Time),
  started_at: Nullable(Time),
  completed_at: Nullable(Time),
  failed_jobs: Type.Array(
    Type.Object({
      name: Text,
      url: MaybeText,
      conclusion: Text,
      failed_steps: Type.Array(Text),
      log_tail: Type.Array(Text),
      annotations: Type.Array(Text),
    }),
  ),
});
export type AttemptView = Static<typeof AttemptView>;

const StepSummary = Type.Object({
  name: Text,
  state: OneOf([...STATES, "idle", "skipped"]),
  waiting_for: MaybeText,
  needs: Type.Array(Text),
  when: OneOf(["auto", "approved", "merged", "manual"]),
  target: MaybeText,
  repository: MaybeText,
  workflow: MaybeText,
  ref: MaybeText,
  sha: MaybeText,
  error_code: ErrorCode,
});

const StepView = Type.Object({
  ...StepSummary.properties,
  inputs: MapOf(Type.Union([Text, From])),
  outputs: AnyObject,
  attempts: Type.Array(AttemptView),
});
export type StepView = Static<typeof StepView>;

const identity = { id: Text, task_id: Text, status_url: Text };
const latestRun = { github_run_id: MaybeText, github_run_url: MaybeText };

const RequesterView = Type.Object({
  name: Text,
  repository: MaybeText,
  ref: MaybeText,
  actor: MaybeText,
  job_url: MaybeText,
  scheduled_for: Nullable(Time),
});
export type RequesterView = Static<typeof RequesterView>;

export const TaskSummary = Type.Object({
  ...identity,
  title: MaybeText,
  status: OneOf(["pending", "success", "failed"]),
  state: OneOf(STATES),
  dry_run: Type.Boolean(),
  round: Type.Integer(),
  version: Type.Integer(),
  requested_by: Text,
  requester: RequesterView,
  requested_at: Time,
  finished_at: Nullable(Time),
  ...latestRun,
  error_code: ErrorCode,
  steps: Type.Array(StepSummary),
});
export type TaskSummary = Static<typeof TaskSummary>;

export const TaskView = Type.Object({
  ...TaskSummary.properties,
  actions: Type.Array(AnyObject),
  applied_count: Type.Integer(),
  outputs: AnyObject,
  errors: Nullable(Type.Array(Text)),
  warnings: Type.Array(Text),
  steps: Type.Array(StepView),
  pull_request: Nullable(
    Type.Object({
      number: Type.Integer(),
      url: Text,
      open: Type.Boolean(),
      merged: Type.Boolean(),
      head_sha: Text,
    }),
  ),
  approval: Nullable(Type.Object({ approved: Type.Boolean(), approvers: Type.Array(Text) })),
});
export type TaskView = Static<typeof TaskView>;

export const Accepted = Type.Object({
  ...identity,
  status: OneOf(["queued"]),
  ...latestRun,
  warnings: Type.Array(Text),
});
export type Accepted = Static<typeof Accepted>;

export const TaskList = Type.Object({ tasks: Type.Array(TaskView), next_cursor: MaybeText });
export type TaskList = Static<typeof TaskList>;

export const SummaryList = Type.Object({ tasks: Type.Array(TaskSummary), next_cursor: MaybeText });
export type SummaryList = Static<typeof SummaryList>;

const EventView = Type.Object({
  id: Type.Integer(),
  at: Time,
  by: Text,
  requester: Type.Optional(RequesterView),
  type: Text,
  step: MaybeText,
  message: Text,
});
export type EventView = Static<typeof EventView>;

export const EventList = Type.Object({ events: Type.Array(EventView) });

export const ProblemView = Type.Object({
  type: Text,
  title: Text,
  status: Type.Integer(),
  code: Text,
  detail: Text,
  errors: Type.Optional(Type.Array(Type.Object({ field: Text, message: Text }))),
  task: Type.Optional(TaskView),
});
export type ProblemView = Static<typeof ProblemView>;

const DeclaredInputView = Type.Object({
  name: Text,
  type: Text,
  description: MaybeText,
  required: Type.Boolean(),
  default: MaybeText,
  options: Type.Array(Text),
});
export type DeclaredInputView = Static<typeof DeclaredInputView>;

const StepInLine = Type.Object({
  task_id: Text,
  step: Text,
  title: MaybeText,
  requester: RequesterView,
  sha: MaybeText,
  run_url: MaybeText,
  since: Time,
  holds_turn: Type.Boolean(),
  /** It has ended or is being cancelled, and yet its run may be going. */
  abandoned: Type.Boolean(),
});
export type StepInLine = Static<typeof StepInLine>;

export const TargetView = Type.Object({
  name: Text,
  repository: Text,
  workflow: Text,
  paused: Nullable(Type.Object({ reason: Text, by: Text, at: Time })),
  running: Type.Array(StepInLine),
  waiting: Type.Array(StepInLine),
  running_count: Type.Integer(),
  waiting_count: Type.Integer(),
  declared_inputs: Nullable(Type.Array(DeclaredInputView)),
  last_success: Nullable(
    Type.Object({
      task_id: Text,
      sha: MaybeText,
      inputs: MapOf(Text),
      requester: RequesterView,
      run_url: MaybeText,
      at: Time,
    }),
  ),
});
export type TargetView = Static<typeof TargetView>;

export const TargetList = Type.Object({ targets: Type.Array(TargetView) });
export type TargetList = Static<typeof TargetList>;

export const Released = Type.Object({ ...TargetView.properties, released: Type.Array(Text) });
export type Released = Static<typeof Released>;

export const ScheduleView = Type.Object({
  name: Text,
  cron: Text,
  time_zone: Text,
  overlap: OneOf(["skip", "allow"]),
  paused: Nullable(Type.Object({ reason: Text, by: Text, at: Time })),
  next_slots: Type.Array(Time),
  last_task: Nullable(
    Type.Object({
      id: Text,
      status: Nullable(OneOf(["pending", "success", "failed"])),
      scheduled_for: Nullable(Time),
    }),
  ),
  skipped: Type.Integer(),
  missed: Type.Integer(),
  last_skipped: Nullable(Type.Object({ slot: Time, reason: Text })),
  last_missed: Nullable(Type.Object({ slot: Time, reason: Text })),
});
export type ScheduleView = Static<typeof ScheduleView>;

export const ScheduleList = Type.Object({ schedules: Type.Array(ScheduleView) });
export type ScheduleList = Static<typeof ScheduleList>;

export const ServiceStatus = Type.Object({
  caller: Text,
  workers: Type.Integer(),
  pending_tasks: Type.Integer(),
  dispatch_enabled: Type.Boolean(),
  queues: Type.Array(
    Type.Object({
      name: Text,
      waiting: Type.Integer(),
      active: Type.Integer(),
      delayed: Type.Integer(),
      failed: Type.Integer(),
      oldest_waiting_seconds: Type.Number(),
    }),
  ),
  github_budgets: Type.Array(
    Type.Object({
      credential: Text,
      limit: Type.Integer(),
      remaining: Type.Integer(),
      resets_at: Time,
      paused_until: Nullable(Time),
    }),
  ),
  last_webhook_at: Nullable(Time),
  targets: Type.Array(
    Type.Object({
      name: Text,
      repository: Text,
      workflow: Text,
      ref: MaybeText,
      require_totp: Type.Boolean(),
    }),
  ),
});
export type ServiceStatus = Static<typeof ServiceStatus>;
