import type { CommitStatus } from "../task/announcements/commit-status.ts";
import type { Task } from "../task/state/task.ts";
import { type Database, defineScript } from "./database.ts";

// GitHub shows the last status that it received for a context. So all tasks with one commit and context write
// through one record.

export interface Offer {
  /** A time, the task's id and its version, with spaces between. So the later task wins, and then its later version. */
  rank: string;
  taskId: string;
  status: CommitStatus;
}

// A write that was never confirmed may still arrive and overwrite a newer one. `doubt` is the time until which
// that may happen.
const offerScript = defineScript<
  [how: string, rival?: string, status?: string, doubt?: string, lease?: string]
>(`
local key, rank, status, now, leaseMs, doubtMs = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5]
local known = redis.call("HMGET", key, "rank", "status", "lease", "doubt", "shown", "rival")
local isLatest = not known[1] or rank >= known[1]
if isLatest then redis.call("HSET", key, "rank", rank, "status", status) else status = known[2] end
local holder = known[1] and string.match(known[1], " (%S+) ")
local rival = holder ~= ARGV[7] and holder or known[6] or ""
if isLatest then redis.call("HSET", key, "rival", rival) end
redis.call("PEXPIRE", key, ARGV[6])
if tonumber(known[3] or 0) > now then return { "busy" } end

local doubt = tonumber(known[4] or 0)
if known[3] then doubt = math.max(doubt, known[3] + doubtMs) end
local how = isLatest and "posted" or "outranked"
if doubt == 0 and (known[5] == status or not isLatest) then return { how, rival } end
redis.call("HSET", key, "lease", now + leaseMs, "doubt", doubt)
return { how, rival, status, string.format("%.0f", doubt), string.format("%.0f", now + leaseMs) }
`);

const finishScript = defineScript<null>(`
local key, lease, outcome = KEYS[1], ARGV[1], ARGV[2]
if redis.call("HGET", key, "lease") ~= lease then return end
redis.call("HDEL", key, "lease")
if outcome == "posted" then redis.call("HSET", key, "shown", ARGV[3]) end
if outcome ~= "unsent" then redis.call("HSET", key, "doubt", ARGV[4]) end
`);

export interface StatusWrite {
  /** The latest that any task has offered, which may not be the offerer's own. */
  status: CommitStatus;
  /** No call may last beyond this. */
  until: number;
  /** Returns when the status must be written once more, if an earlier write may yet land on top of it. */
  finish(outcome: "posted" | "unsent" | "unknown"): Promise<number | null>;
}

/** `write` is null if there is nothing to write. `rivalId` is the task that this one replaces, or is outranked by. */
export async function offerStatus(
  db: Database,
  { repository, sha }: NonNullable<Task["commitStatus"]>,
  { rank, taskId, status }: Offer,
  { leaseMs, doubtMs, keepMs }: Record<"leaseMs" | "doubtMs" | "keepMs", number>,
): Promise<"busy" | { kind: "posted" | "outranked"; rivalId: string | null; write: StatusWrite | null }> {
  const key = db.key("commit-status", repository, sha, status.context.toLowerCase());
  const begunAt = Date.now();
  const [kind, rival = "", json, doubt, lease = ""] = await offerScript(
    db,
    [key],
    [rank, JSON.stringify(status), begunAt, leaseMs, doubtMs, keepMs, taskId],
  );
  if (kind !== "posted" && kind !== "outranked") return "busy";
  const rivalId = rival || null;
  if (json === undefined) return { kind, rivalId, write: null };

  const finish: StatusWrite["finish"] = async (outcome) => {
    const earlierDoubt = Number(doubt) > begunAt ? Number(doubt) : 0;
    const until = outcome === "unknown" ? Date.now() + doubtMs : earlierDoubt;
    await finishScript(db, [key], [lease, outcome, json, until]);
    return until === 0 ? null : until;
  };
  return { kind, rivalId, write: { status: JSON.parse(json) as CommitStatus, until: Number(lease), finish } };
}
