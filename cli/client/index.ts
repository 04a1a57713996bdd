export {
  type ClientOptions,
  type ListOptions,
  RunwaitClient,
  type SendOptions,
  type WaitOptions,
} from "./client.ts";
export { RefusedError, UnreachableError } from "./errors.ts";
export type {
  Accepted,
  AttemptView as Attempt,
  EventView as TaskEvent,
  ProblemView as Problem,
  RunJobs,
  StepView as Step,
  SummaryList,
  TaskList,
  TaskSummary,
  TaskView as Task,
} from "#shared/schemas/replies";
export type { CancelRequest, RetryRequest, SlackRequest, TaskRequest } from "#shared/schemas/requests";
export type { ScheduleView as Schedule, TargetView as Target } from "#shared/schemas/service-replies";
