import Type, { type Static } from "typebox";
import { ERROR_CODES } from "../task/state/error-codes.ts";
import { WAIT_KINDS } from "../task/state/waits.ts";
import { AnyObject, From, MapOf, Nullable, OneOf } from "./fields.ts";

export const Text = Type.String();
export const MaybeText = Nullable(Text);
export const Time = Type.String({ format: "date-time" });
const ErrorCode = Nullable(OneOf(ERROR_CODES));
export const WaitingCode = Nullable(OneOf(WAIT_KINDS));

const OUTCOMES = ["succeeded", "failed", "timed_out", "cancelled"] as const;
export const STATES = [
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
  waiting_code: WaitingCode,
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
  ready_at: Nullable(Time),
  inputs: MapOf(Type.Union([Text, From])),
  outputs: AnyObject,
  attempts: Type.Array(AttemptView),
});
export type StepView = Static<typeof StepView>;

const identity = { id: Text, task_id: Text, status_url: Text };
const latestRun = { github_run_id: MaybeText, github_run_url: MaybeText };

export const RequesterView = Type.Object({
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
  can_cancel: Nullable(OneOf(["plain", "force"])),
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

const Progress = Type.Object({
  name: Text,
  status: Text,
  conclusion: MaybeText,
  started_at: Nullable(Time),
  completed_at: Nullable(Time),
});
export type Progress = Static<typeof Progress>;

const RunJobs = Type.Object({
  step: Text,
  run_id: Text,
  run_attempt: Type.Integer(),
  run_url: MaybeText,
  read_at: Nullable(Time),
  problem: MaybeText,
  jobs: Type.Array(Type.Object({ ...Progress.properties, url: MaybeText, steps: Type.Array(Progress) })),
});
export type RunJobs = Static<typeof RunJobs>;

export const JobList = Type.Object({ runs: Type.Array(RunJobs) });
export type JobList = Static<typeof JobList>;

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
