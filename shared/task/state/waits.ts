// Every reason for which a step can wait. A row's name is the step's `waiting_code`, and its sentence is the step's
// `waiting_for`. Some reasons are stored, when a worker reports them. `view/step-state.ts` derives the others.
import type { ErrorCode } from "./error-codes.ts";
import { LIMITS } from "./limits.ts";

interface WaitRules {
  /**
   * - `none`: only the step's usual deadlines end it.
   * - `suspended`: an operator caused it. An unsent step then has no deadline, and other waits start again afterwards.
   * - A timeout: the wait has a clock of its own, which keeps running while a brief wait interrupts it.
   */
  deadline: "none" | "suspended" | WaitTimeout;
  /**
   * - `event`: a webhook, a poll, a request or the end of another step.
   * - `timer`: its job asks again.
   * - `release`: whoever frees what it waits for. Its job also asks again, in case that message is lost.
   * - `queue`: its job goes to the back of the dispatch queue, behind those that have not tried yet.
   */
  wokenBy: "event" | "timer" | "release" | "queue";
  /**
   * - `kept`: it keeps its place in line, and its turn if it has one.
   * - `passed`: it keeps its place in its group's line, but gives up its turn. Others pass it while its target is paused.
   * - `none`: it has neither a place nor a turn.
   *
   * Once a run may exist, the step keeps its group's turn whatever it waits for.
   */
  place: "kept" | "passed" | "none";
  /** It says nothing about an attempt that has left the queue, so a late report of it is ignored. */
  isOnlyBeforeSend?: true;
}

export interface WaitTimeout {
  code: ErrorCode;
  afterMs(step: { timeoutMs: number }): number;
  message(waitingFor: string, ms: number): string;
}

const GATE_TIMEOUT: WaitTimeout = {
  code: "gate_timed_out",
  afterMs: () => LIMITS.gateMs,
  message: (condition) =>
    `The pull request was not ${condition} within 30 days. Retry the step to wait again.`,
};

const TURN_TIMEOUT: WaitTimeout = {
  code: "turn_timed_out",
  afterMs: (step) => step.timeoutMs,
  message: (waitingFor, ms) =>
    `Nothing was sent: after ${ms / 1000} s it was still waiting for ${waitingFor}.`,
};

const OUT_OF_LINE = { deadline: "none", wokenBy: "event", place: "none" } as const;
const ON_EVENT = { deadline: "none", wokenBy: "event", place: "kept" } as const;
const ON_TIMER = { deadline: "none", wokenBy: "timer", place: "kept" } as const;
const BEFORE_SEND = { ...ON_TIMER, isOnlyBeforeSend: true } as const;
const IN_LINE = { ...BEFORE_SEND, wokenBy: "release" } as const;

/** `Details` are stored with the wait, and are what its sentence is made from. */
function row<Details = unknown>(rules: WaitRules, sentence: (details: Details) => string) {
  return { ...rules, sentence };
}

export const WAITS = {
  // Before the step has an attempt.
  manual_start: row(OUT_OF_LINE, () => "a manual start"),
  needs: row<{ steps: string[] }>(OUT_OF_LINE, ({ steps }) =>
    steps.map((name) => `step "${name}"`).join(" and "),
  ),
  pull_request: row<{ condition: string }>(
    { ...OUT_OF_LINE, deadline: GATE_TIMEOUT },
    ({ condition }) => condition,
  ),

  // Before a send.
  worker: row(ON_EVENT, () => "a worker"),
  queue_paused: row<{ queue: string }>(
    ON_EVENT,
    ({ queue }) => `the paused ${queue} queue to be resumed on Bull Board`,
  ),
  dispatch_disabled: row(
    { ...BEFORE_SEND, deadline: "suspended" },
    () => "RUNWAIT_DISPATCH_ENABLED to be turned on",
  ),
  replicas: row(BEFORE_SEND, () => "Redis's replicas to answer (RUNWAIT_REDIS_REPLICAS)"),
  paused: row<{ target: string; reason: string }>(
    { ...IN_LINE, deadline: "suspended", place: "passed" },
    ({ target, reason }) => `target ${target} to be resumed (${reason})`,
  ),
  turn: row<{ group: string; place: number; isHeldForLostRun: boolean }>(
    { ...IN_LINE, deadline: TURN_TIMEOUT },
    ({ group, place, isHeldForLostRun }) =>
      `its turn in group ${group}, at place ${place} in line` +
      (isHeldForLostRun
        ? "; the turn is held for a run that may still be going or be approved, until it ends or until an operator releases it"
        : ""),
  ),
  earlier_dispatch: row(
    IN_LINE,
    () => "the run of an earlier dispatch to be found, since this workflow shows no marker",
  ),
  workspace_turn: row(IN_LINE, () => "its turn in the workspace"),
  write_limit: row({ ...ON_TIMER, wokenBy: "queue" }, () => "a turn within RUNWAIT_GITHUB_WRITES_PER_MINUTE"),

  // At any time, when a call cannot be made or has failed.
  rate_limit: row<{ until: number }>(
    ON_TIMER,
    ({ until }) => `GitHub's rate limit, until ${new Date(until).toISOString()}`,
  ),
  read_budget: row<{ isSearch?: true }>(ON_TIMER, ({ isSearch }) =>
    isSearch ? "its turn to search, within GitHub's limits" : "its share of GitHub's rate limit",
  ),
  slack_rate_limit: row(ON_TIMER, () => "Slack's rate limit"),
  retry: row<{ condition: string }>(ON_TIMER, ({ condition }) => condition),

  // After a send, or while an existing run is followed.
  dispatch_reply: row(ON_EVENT, () => "GitHub to answer the dispatch"),
  run_listing: row(ON_EVENT, () => "GitHub to list the run"),
  run_ambiguous: row(ON_EVENT, () => "a way to tell our run from others"),
  run_missing: row(ON_EVENT, () => "GitHub to show the run, for which it answers 404"),
  watched_run: row<{ run: string; hint?: string }>(ON_EVENT, ({ run, hint }) =>
    hint ? `${run}, although ${hint}` : run,
  ),
  runner: row(ON_EVENT, () => "a runner"),
  concurrency_group: row(ON_EVENT, () => "another run in its concurrency group"),
  protection_rule: row(ON_EVENT, () => "an environment's protection rule, such as a required reviewer"),
  run_approval: row(ON_EVENT, () => "a maintainer's approval on GitHub"),
  cancel: row<{ isForced: boolean; isSent: boolean; isRefused: boolean }>(
    ON_EVENT,
    ({ isForced, isSent, isRefused }) => {
      const tryForce = isForced ? "" : '; a cancel with "force" may work';
      if (isRefused) return `the run to end, since GitHub refuses to cancel it${tryForce}`;
      if (isForced) return "GitHub to force-cancel the run";
      return `GitHub to cancel the run${isSent ? '; a job under always() stops only for a cancel with "force"' : ""}`;
    },
  ),
  conclusion: row<{ shown?: string }>(ON_EVENT, ({ shown }) =>
    shown === undefined ? "GitHub's conclusion" : `GitHub to confirm the conclusion ${shown}`,
  ),
  details: row<{ artifact?: string }>(ON_TIMER, ({ artifact }) =>
    artifact === undefined ? "the run's details" : `GitHub to list artifact "${artifact}"`,
  ),
};

export type WaitKind = keyof typeof WAITS;
export const WAIT_KINDS = Object.keys(WAITS) as WaitKind[];

export type WaitReason = {
  [Kind in WaitKind]: { kind: Kind } & Parameters<(typeof WAITS)[Kind]["sentence"]>[0];
}[WaitKind];

export type Wait = WaitReason & { since: number };

/** Completes "waiting for …". */
export function sentenceFor(reason: WaitReason): string {
  return (WAITS[reason.kind].sentence as (details: WaitReason) => string)(reason);
}

export function timeoutOf({ kind }: WaitReason): WaitTimeout | null {
  const { deadline } = WAITS[kind];
  return typeof deadline === "object" ? deadline : null;
}
