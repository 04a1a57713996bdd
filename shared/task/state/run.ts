// An entry in a step's list of runs. `runs/ownership.ts` explains how entries are made and who answers for them.
import type { FailureStreak } from "./failed-calls.ts";
import type { StoredValue } from "./values.ts";

export interface Run {
  /** Null stands for whatever run the sends of `startedBy` may have started, and that has not been found. */
  id: string | null;
  /** Its origin: the attempt whose dispatch started it. Null if it is someone else's. */
  startedBy: string | null;
  /** A retry named it in `run_id`, so its origin is assumed and not proved. */
  wasGiven?: true;
  /** The attempt that answers for it. Null if nothing shows that it is ours, and only its reports are kept. */
  owner: string | null;
  /**
   * - `followed`: its owner's verdict waits for it.
   * - `polled`: no verdict waits for it, but it may be going, so we keep looking.
   * - `unpolled`: it may still be going, and only a sync or a webhook will tell.
   * - `held`: GitHub holds it for approval, so it has ended for now and may yet run.
   * - `closed`: it has ended, or is not ours to look after.
   */
  state: "followed" | "polled" | "unpolled" | "held" | "closed";
  /** When it last became `followed` or `polled`. */
  since: number;
  cancel: { kind: CancelKind; isSent: boolean; refusals: number } | null;
  /** A conclusion that GitHub shows although it does not call the run completed. */
  earlyConclusion: { conclusion: string; since: number } | null;
  /** The 404s that GitHub has been answering for it. */
  failureStreak: FailureStreak | null;
  /** In order of their numbers. Only those that we know something about are listed. */
  starts: RunStart[];
}

export type FoundRun = Run & { id: string };
export type CancelKind = "plain" | "force";

/** One start of a run: the first, a re-run, or the approval of a held run. */
export interface RunStart {
  /** GitHub's `run_attempt`. */
  number: number;
  /** What GitHub has shown of it. The conclusion is null while it is going. */
  seen?: { headSha: string | null; conclusion: string | null };
  /** The failure that it reported. The message is null if it is among `results`. */
  failure?: { status: "failed" | "timed_out"; message: string | null };
  /** What it reported while no attempt was following it. */
  results?: StoredValue<Results>;
}

export type ReportedStatus = "building" | "deploying" | "succeeded" | "failed" | "timed_out";

export type Action = Record<string, unknown>;

export interface Results {
  message?: string;
  outputs?: Record<string, unknown>;
  /** The JSON of each output with a number that JavaScript would write differently, such as 1.10. */
  spelled?: Record<string, string>;
  /** The outputs as they were before an artifact added to them. */
  reported?: Pick<Results, "outputs" | "spelled">;
  actions?: Action[];
  appliedCount?: number;
  errors?: string[];
}
