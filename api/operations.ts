import type { Request, Response } from "express";
import Type, { type TObject, type TSchema } from "typebox";
import {
  Accepted,
  EventList,
  Released,
  ScheduleList,
  ScheduleView,
  ServiceStatus,
  SummaryList,
  TargetList,
  TargetView,
  TaskList,
  TaskView,
} from "#shared/schemas/replies";
import {
  CancelRequest,
  ClaimRequest,
  ListQuery,
  PauseRequest,
  ReleaseRequest,
  ReportRequest,
  RetryRequest,
  SlackRequest,
  SyncQuery,
  SyncRequest,
  TaskRequest,
  WaitQuery,
} from "#shared/schemas/requests";
import type { Api } from "./context.ts";
import { receiveClaim } from "./routes/claim.ts";
import { cancelTask, retryTask, syncTask } from "./routes/control.ts";
import { getTasks } from "./routes/list.ts";
import { getEvents, getTask } from "./routes/read.ts";
import { deleteTask } from "./routes/remove.ts";
import { receiveReport } from "./routes/report.ts";
import { getSchedules, pauseSchedule, resumeSchedule, runSchedule } from "./routes/schedules.ts";
import { getHealth, getReadiness, getStatus } from "./routes/status.ts";
import { submitSlack, submitTask } from "./routes/submit.ts";
import { getTargets, pauseTarget, releaseTarget, resumeTarget } from "./routes/targets.ts";
import { receiveWebhook } from "./routes/webhook.ts";

export interface Operation {
  id: string;
  method: "get" | "post" | "delete";
  path: string;
  summary: string;
  handle: (api: Api, request: Request, response: Response) => unknown;
  security?: ("bearer" | "reportSignature" | "webhookSignature")[];
  headers?: ("Idempotency-Key" | "Prefer" | "Last-Event-ID")[];
  query?: TObject;
  body?: TSchema;
  replies: Record<number, TSchema | null>;
  problems: number[];
}

const SLACK = "/api/v1/integrations/slack-usergroups/reconcile";
const Health = Type.Object({ status: Type.String() });

const submitting: Omit<Operation, "id" | "path" | "summary" | "handle"> = {
  method: "post",
  headers: ["Idempotency-Key"],
  replies: { 202: Accepted },
  problems: [400, 401, 403, 413, 415, 422, 429, 503],
};
const onTarget: Omit<Operation, "id" | "path" | "summary" | "handle"> = {
  method: "post",
  replies: { 200: TargetView },
  problems: [400, 401, 403, 404, 413, 415, 422, 503],
};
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
  {
    id: "listTargets",
    method: "get",
    path: "/api/v1/targets",
    summary: "What each target last ran, runs now and has waiting",
    handle: getTargets,
    replies: { 200: TargetList },
    problems: [401, 503],
  },
  {
    ...onTarget,
    id: "pauseTarget",
    path: "/api/v1/targets/{name}/pause",
    summary: "Hold a target's unsent steps, for operators",
    handle: pauseTarget,
    body: PauseRequest,
  },
  {
    ...onTarget,
    id: "resumeTarget",
    path: "/api/v1/targets/{name}/resume",
    summary: "Let a paused target's steps go, for operators",
    handle: resumeTarget,
  },
  {
    ...onTarget,
    id: "releaseTarget",
    path: "/api/v1/targets/{name}/release",
    summary: "Free a turn that is held for a run that will never end, for operators",
    handle: releaseTarget,
    body: ReleaseRequest,
    replies: { 200: Released },
  },
  {
    id: "listSchedules",
    method: "get",
    path: "/api/v1/schedules",
    summary: "Each schedule's next slots, last task, and skipped and missed slots, for operators",
    handle: getSchedules,
    replies: { 200: ScheduleList },
    problems: [401, 403, 503],
  },
  {
    ...submitting,
    id: "runSchedule",
    path: "/api/v1/schedules/{name}/run",
    summary: "Start a schedule's task now, for operators",
    handle: runSchedule,
    problems: [401, 403, 404, 409, 422, 429, 503],
  },
  {
    ...onTarget,
    id: "pauseSchedule",
    path: "/api/v1/schedules/{name}/pause",
    summary: "Stop a schedule from starting tasks, for operators",
    handle: pauseSchedule,
    body: PauseRequest,
    replies: { 200: ScheduleView },
  },
  {
    ...onTarget,
    id: "resumeSchedule",
    path: "/api/v1/schedules/{name}/resume",
    summary: "Let a schedule go on from its next slot, for operators",
    handle: resumeSchedule,
    replies: { 200: ScheduleView },
  },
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
