// Workers and GitHub's limits go to work in the order of its rank. Within a rank, requesters take turns.
import type { Task } from "../task/state/task.ts";
import type { Work } from "../task/work.ts";

export const RANK = { real: 0, cancel: 1, spare: 2 } as const;
export type Rank = (typeof RANK)[keyof typeof RANK];

export interface Share {
  rank: Rank;
  requester: string;
}

export function shareOf(task: Task, work: Work): Share {
  return { rank: rankOf(task, work), requester: requesterOf(task) };
}

/** Repositories that one rule admits are separate requesters, whether or not they are isolated. */
export const requesterOf = ({ owner, requester }: Pick<Task, "owner" | "requester">): string =>
  `${owner} ${requester.repository ?? ""}`.trim();

function rankOf({ dryRun, pullRequest }: Task, work: Work): Rank {
  const { kind } = work;
  if (work.kind === "watch" && work.attempt.search) return RANK.spare;
  if (kind === "cancel" || kind === "force-cancel") return RANK.cancel;
  const isPoll =
    kind === "track" ||
    kind === "find-late-run" ||
    (kind === "pull-request" && pullRequest?.readWantedAt === null);
  return dryRun || isPoll ? RANK.spare : RANK.real;
}
