import { PauseRequest, ReleaseRequest, ScheduleRunRequest } from "#shared/schemas/requests";
import {
  Released,
  ScheduleList,
  ScheduleView,
  TargetList,
  TargetView,
} from "#shared/schemas/service-replies";
import { getSchedules, pauseSchedule, resumeSchedule, runSchedule } from "../routes/schedules.ts";
import { getTargets, pauseTarget, releaseTarget, resumeTarget } from "../routes/targets.ts";
import { type Operation, submitting } from "./operation.ts";

const onTarget: Omit<Operation, "id" | "path" | "summary" | "handle"> = {
  method: "post",
  replies: { 200: TargetView },
  problems: [400, 401, 403, 404, 413, 415, 422, 503],
};

export const TARGETS_AND_SCHEDULES: Operation[] = [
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
    body: ScheduleRunRequest,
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
];
