// Replies about the service as a whole: its targets, schedules, callers and state.
import Type, { type Static } from "typebox";
import { MapOf, Nullable, OneOf } from "./fields.ts";
import { MaybeText, RequesterView, STATES, Text, Time, WaitingCode } from "./replies.ts";

const DeclaredInputView = Type.Object({
  name: Text,
  type: Text,
  description: MaybeText,
  required: Type.Boolean(),
  default: MaybeText,
  options: Type.Array(Text),
});
export type DeclaredInputView = Static<typeof DeclaredInputView>;

export const WorkflowInputs = Type.Object({
  declared_inputs: Nullable(Type.Array(DeclaredInputView)),
  problem: MaybeText,
});
export type WorkflowInputs = Static<typeof WorkflowInputs>;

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
  /** Whether the caller may read its task. */
  may_open: Type.Boolean(),
  waiting_for: MaybeText,
  waiting_code: WaitingCode,
  /** The concurrency group whose turn it holds or waits for. */
  group: MaybeText,
  /** From 1, among the steps of all the group's targets that wait for a turn. */
  place: Nullable(Type.Integer()),
});
export type StepInLine = Static<typeof StepInLine>;

export const TargetView = Type.Object({
  name: Text,
  repository: Text,
  workflow: Text,
  ref: MaybeText,
  /** The other refs that a request may name. */
  refs: Type.Array(Text),
  may_run: Type.Boolean(),
  require_totp: Type.Boolean(),
  /** If it has one, a dry run starts the workflow. */
  dry_run_input: MaybeText,
  paused: Nullable(Type.Object({ reason: Text, by: Text, at: Time })),
  running: Type.Array(StepInLine),
  waiting: Type.Array(StepInLine),
  running_count: Type.Integer(),
  waiting_count: Type.Integer(),
  declared_inputs: Nullable(Type.Array(DeclaredInputView)),
  last_success: Nullable(
    Type.Object({
      task_id: Text,
      /** False if the task is another caller's, or has been removed. */
      may_open: Type.Boolean(),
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

const ScheduledRun = Type.Object({
  task_id: Text,
  /** Null once the task has been removed. */
  state: Nullable(OneOf(STATES)),
  /** The slot, or when the run was asked for. */
  at: Nullable(Time),
  /** Who ran it by hand. */
  by: MaybeText,
});
export type ScheduledRun = Static<typeof ScheduledRun>;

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
  last_slot_run: Nullable(ScheduledRun),
  last_manual_run: Nullable(ScheduledRun),
  skipped: Type.Integer(),
  missed: Type.Integer(),
  last_skipped: Nullable(Type.Object({ slot: Time, reason: Text })),
  last_missed: Nullable(Type.Object({ slot: Time, reason: Text })),
});
export type ScheduleView = Static<typeof ScheduleView>;

export const ScheduleList = Type.Object({ schedules: Type.Array(ScheduleView) });
export type ScheduleList = Static<typeof ScheduleList>;

export const CallerView = Type.Object({
  name: Text,
  operator: Type.Boolean(),
  dry_run_only: Type.Boolean(),
  /** Whether it may run anything but targets. */
  any_repository: Type.Boolean(),
});
export type CallerView = Static<typeof CallerView>;

export const ServiceStatus = Type.Object({
  caller: Text,
  workers: Type.Integer(),
  pending_tasks: Type.Integer(),
  dispatch_enabled: Type.Boolean(),
  /** What an operator should put right, as sentences. */
  warnings: Type.Array(Text),
  queues: Type.Array(
    Type.Object({
      name: Text,
      paused: Type.Boolean(),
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
