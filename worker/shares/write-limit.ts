// Who may have how much of RUNWAIT_GITHUB_WRITES_PER_MINUTE.
import { RANK, type Share } from "#shared/queues/shares";
import type { Runtime } from "#shared/runtime";
import { takeWritePermit, type WriteShare } from "#shared/store/write-permits";

export interface Writer extends Share {
  /** A dispatch that has already waited for the limit, or a cancel that has been tried before. */
  isRepeat: boolean;
}

export function takeWrite({ db, settings, policy }: Runtime, writer: Writer) {
  return takeWritePermit(db, writeShareOf(writer, settings.writesPerMinute, policy.callers.size > 0));
}

export function writeShareOf(
  { rank, requester, isRepeat }: Writer,
  limit: number,
  hasCallers: boolean,
): WriteShare {
  // Without callers there is one requester, and nobody to keep anything back for.
  const reserve = hasCallers ? Math.floor(limit / 10) : 0;
  const half = Math.max(1, Math.floor(limit / 2));
  const noFloor = { writer: "spare", count: 0, within: 0 };

  if (rank === RANK.real) {
    const floor = { writer: `real:${requester}`, count: reserve, within: limit };
    return {
      ceiling: limit - reserve,
      floor,
      ...(isRepeat ? { yieldsTo: [], backlog: "real" } : { yieldsTo: ["real"], backlog: null }),
    };
  }
  if (rank === RANK.spare)
    return {
      ceiling: half,
      floor: noFloor,
      ...(isRepeat
        ? { yieldsTo: ["real"], backlog: "spare" }
        : { yieldsTo: ["real", "spare"], backlog: null }),
    };

  if (isRepeat) return { ceiling: half, floor: noFloor, yieldsTo: ["real"], backlog: null };
  // A few cancels always go, even past the limit: they may be undoing the very dispatches that used it up.
  const floor = {
    writer: `cancel:${requester}`,
    count: Math.max(3, Math.floor(limit / 20)),
    within: Number.MAX_SAFE_INTEGER,
  };
  return { ceiling: limit - Math.floor(limit / 10), floor, yieldsTo: ["real"], backlog: null };
}
