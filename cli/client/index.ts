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
  ScheduleView as Schedule,
  StepView as Step,
  SummaryList,
  TargetView as Target,
  TaskList,
  TaskSummary,
  TaskView as Task,
} from "#shared/schemas/replies";
export type { CancelRequest, RetryRequest, SlackRequest, TaskRequest } from "#shared/schemas/requests";
