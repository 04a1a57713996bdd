import Type from "typebox";
import { EventList, JobList, SummaryList, TaskList, TaskView } from "#shared/schemas/replies";
import {
  CancelRequest,
  ClaimRequest,
  InputsQuery,
  ListQuery,
  ReportRequest,
  RetryRequest,
  SlackRequest,
  SyncQuery,
  SyncRequest,
  TaskRequest,
  WaitQuery,
} from "#shared/schemas/requests";
import { CallerView, ServiceStatus, WorkflowInputs } from "#shared/schemas/service-replies";
import { type Operation, submitting } from "./operations/operation.ts";
import { TARGETS_AND_SCHEDULES } from "./operations/targets-and-schedules.ts";
import { receiveClaim } from "./routes/claim.ts";
import { cancelTask, retryTask, syncTask } from "./routes/control.ts";
import { getTasks } from "./routes/list.ts";
import { getJobs, getWorkflowInputs } from "./routes/on-demand-reads.ts";
import { getEvents, getTask } from "./routes/read.ts";
import { deleteTask } from "./routes/remove.ts";
import { receiveReport } from "./routes/report.ts";
import { getCaller } from "./routes/session.ts";
import { getHealth, getReadiness, getStatus } from "./routes/status.ts";
import { submitSlack, submitTask } from "./routes/submit.ts";
import { receiveWebhook } from "./routes/webhook.ts";

const SLACK = "/api/v1/integrations/slack-usergroups/reconcile";
const Health = Type.Object({ status: Type.String() });

const waiting: Omit<Operation, "id" | "path"> = {
  method: "get",
  summary: "Read a task, or wait for it to finish",
  handle: getTask,
  headers: ["Prefer"],
  query: WaitQuery,
  replies: { 200: TaskView },
  problems: [401, 404, 408, 422, 500, 503],
};

/** The public API. The router and the OpenAPI document are both made from this list. */
export const OPERATIONS: Operation[] = [
  {
    ...submitting,
    id: "submitTask",
    path: "/api/v1/tasks",
    summary: "Queue a workflow or a pipeline",
    handle: submitTask,
    headers: ["Idempotency-Key", "X-Runwait-Asking-Run"],
    body: TaskRequest,
  },
  { ...waiting, id: "getTask", path: "/api/v1/tasks/{id}" },
  {
    id: "receiveWebhook",
    method: "post",
    path: "/api/github/webhook",
    summary: "Receive a GitHub webhook",
    handle: receiveWebhook,
    security: ["webhookSignature"],
    replies: { 200: Type.Object({ duplicate: Type.Boolean(), changed: Type.Optional(Type.Boolean()) }) },
    problems: [400, 401, 413, 415, 503],
  },
  {
    id: "listTasks",
    method: "get",
    path: "/api/v1/tasks",
    summary: "List tasks, newest first",
    handle: getTasks,
    query: ListQuery,
    replies: { 200: Type.Union([TaskList, SummaryList]) },
    problems: [401, 422, 503],
  },
  {
    id: "deleteTask",
    method: "delete",
    path: "/api/v1/tasks/{id}",
    summary: "Remove a task that has ended, for operators",
    handle: deleteTask,
    replies: { 204: null },
    problems: [401, 403, 404, 409, 500, 503],
  },
  {
    id: "cancelTask",
    method: "post",
    path: "/api/v1/tasks/{id}/cancel",
    summary: "Stop what has not started, and cancel runs",
    handle: cancelTask,
    body: CancelRequest,
    replies: { 202: TaskView },
    problems: [400, 401, 403, 404, 413, 415, 422, 503],
  },
  {
    ...submitting,
    id: "retryTask",
    path: "/api/v1/tasks/{id}/retry",
    summary: "Retry failed steps, or start a manual one",
    handle: retryTask,
    body: RetryRequest,
    replies: { 202: TaskView },
    problems: [...submitting.problems, 404, 409],
  },
  {
    id: "syncTask",
    method: "post",
    path: "/api/v1/tasks/{id}/sync",
    summary: "Read the task's runs from GitHub now",
    handle: syncTask,
    query: SyncQuery,
    body: SyncRequest,
    replies: { 200: TaskView, 202: TaskView },
    problems: [...submitting.problems, 404, 409],
  },
  {
    id: "getEvents",
    method: "get",
    path: "/api/v1/tasks/{id}/events",
    summary: "Read the audit trail, or stream it with Accept: text/event-stream",
    handle: getEvents,
    headers: ["Last-Event-ID"],
    replies: { 200: EventList },
    problems: [401, 404, 503],
  },
  {
    id: "getJobs",
    method: "get",
    path: "/api/v1/tasks/{id}/jobs",
    summary: "The jobs and steps of the task's active runs, as last read",
    handle: getJobs,
    replies: { 200: JobList },
    problems: [401, 404, 500, 503],
  },
  {
    id: "getWorkflowInputs",
    method: "get",
    path: "/api/v1/workflow-inputs",
    summary: "The inputs that a workflow declares, as last read",
    handle: getWorkflowInputs,
    query: InputsQuery,
    replies: { 200: WorkflowInputs },
    problems: [401, 403, 422, 503],
  },
  {
    id: "reportStatus",
    method: "post",
    path: "/api/v1/attempts/{runwait_id}/status",
    summary: "Report from inside a workflow",
    handle: receiveReport,
    security: ["reportSignature", "bearer"],
    body: ReportRequest,
    replies: { 204: null },
    problems: [400, 401, 403, 404, 409, 413, 415, 422, 503],
  },
  {
    id: "claimAttempt",
    method: "post",
    path: "/api/v1/attempts/{runwait_id}/claim",
    summary: "Ask, from inside a workflow, whether this run may do the work",
    handle: receiveClaim,
    security: ["reportSignature", "bearer"],
    body: ClaimRequest,
    replies: { 204: null },
    problems: [400, 401, 403, 404, 409, 413, 415, 422, 503],
  },
  ...TARGETS_AND_SCHEDULES,
  {
    ...submitting,
    id: "reconcileSlack",
    path: SLACK,
    summary: "Plan or apply Slack user groups",
    handle: submitSlack,
    body: SlackRequest,
  },
  { ...waiting, id: "getReconciliation", path: `${SLACK}/{id}` },
  {
    id: "getCaller",
    method: "get",
    path: "/api/v1/caller",
    summary: "Who the token is, and what kind of thing it may do",
    handle: getCaller,
    replies: { 200: CallerView },
    problems: [401, 503],
  },
  {
    id: "getStatus",
    method: "get",
    path: "/api/v1/status",
    summary: "Workers, queues and GitHub's budget, for operators",
    handle: getStatus,
    replies: { 200: ServiceStatus },
    problems: [401, 403, 503],
  },
  {
    id: "getHealth",
    method: "get",
    path: "/healthz",
    summary: "Whether the process is up",
    handle: getHealth,
    security: [],
    replies: { 200: Health },
    problems: [],
  },
  {
    id: "getReadiness",
    method: "get",
    path: "/readyz",
    summary: "Whether the process can serve",
    handle: getReadiness,
    security: [],
    replies: { 200: Health },
    problems: [503],
  },
];
