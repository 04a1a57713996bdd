import type { EventView } from "../schemas/replies.ts";
import { type Claim, claimsOf } from "../task/basics/claims.ts";
import type { Task } from "../task/types.ts";
import type { Work } from "../task/work.ts";
import { type Database, defineScript } from "./database.ts";
import { INDEX, type IndexEntry, indexEntriesOf } from "./indexes.ts";
import { NOTICE_CHANNEL, taskNotice } from "./notices.ts";

/** A task with the work derived from it, which the indexes and the queues both need. */
export interface Revision {
  task: Task;
  work: Work[];
}

/** Spent only if the commit goes through. */
export interface Allowance {
  name: string;
  max: number;
  windowMs: number;
  count: number;
}

export interface Guards {
  allowances?: Allowance[];
  maxPending?: number;
}

export type Block =
  | { kind: "taken"; name: string; owner: string }
  | { kind: "spent"; name: string; retryAfterMs: number }
  | { kind: "full" };

type Command = string[];

// Every check comes before the first write, so a refusal spends nothing. No rule about tasks lives here.
const run = defineScript<[verdict: string, position?: number, detail?: string | number]>(`
if (redis.call("HGET", KEYS[1], "version") or "0") ~= ARGV[1] then return { "stale" } end
local plan = cjson.decode(ARGV[2])
for i, claim in ipairs(plan.claims) do
  local owner = redis.call("GET", claim.key)
  if owner and owner ~= claim.owner then return { "taken", i, owner } end
end
if plan.cap and redis.call("ZCARD", plan.cap.key) >= plan.cap.max then return { "full" } end

local now = 0
if #plan.allowances > 0 then
  local time = redis.call("TIME")
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
for i, allowance in ipairs(plan.allowances) do
  local since = now - allowance.windowMs + 1
  local excess = redis.call("ZCOUNT", allowance.key, since, "+inf") + allowance.count - allowance.max
  if excess > 0 then
    local freed = redis.call("ZRANGEBYSCORE", allowance.key, since, "+inf", "WITHSCORES", "LIMIT", excess - 1, 1)
    return { "spent", i, (tonumber(freed[2]) or now) + allowance.windowMs - now }
  end
end

if ARGV[3] == "" then redis.call("DEL", KEYS[1]) else redis.call("HSET", KEYS[1], "version", ARGV[1] + 1, "json", ARGV[3]) end
for _, allowance in ipairs(plan.allowances) do
  redis.call("ZREMRANGEBYSCORE", allowance.key, "-inf", now - allowance.windowMs)
  for n = 1, allowance.count do redis.call("ZADD", allowance.key, now, KEYS[1] .. ARGV[1] .. "/" .. n) end
  redis.call("PEXPIRE", allowance.key, allowance.windowMs)
end
for _, claim in ipairs(plan.claims) do redis.call("SET", claim.key, claim.owner) end
for _, command in ipairs(plan.commands) do redis.call(unpack(command)) end
for i = 4, #ARGV do redis.call("RPUSH", KEYS[2], ARGV[i]) end
return { "committed" }
`);

/**
 * The one way that a task is written or removed. Its document, events, claims, indexes and wake-up
 * message go in together, and only if the stored version is still `before`'s.
 */
export async function commit(
  db: Database,
  before: Revision | null,
  after: Revision | null,
  events: EventView[],
  { allowances = [], maxPending }: Guards = {},
): Promise<"committed" | "stale" | Block> {
  const id = (after ?? before)?.task.id ?? "";
  const claims = difference(
    before ? claimsOf(before.task) : [],
    after ? claimsOf(after.task) : [],
    claimIdentity,
  );
  const eventsKey = db.key("events", id);
  const plan = {
    claims: claims.added.map(({ name, owner }) => ({ key: db.key("claim", name), owner })),
    allowances: allowances.map(({ name, ...rest }) => ({ key: db.key("allowance", name), ...rest })),
    cap: maxPending && { key: db.key(INDEX.list("pending", null, null)), max: maxPending },
    commands: [
      ...claims.removed.map(({ name }): Command => ["DEL", db.key("claim", name)]),
      ...indexCommands(db, before, after),
      ...(after ? [] : [["DEL", eventsKey]]),
      // Nobody can be waiting on a task that did not exist.
      ...(before ? [["PUBLISH", db.key(NOTICE_CHANNEL), taskNotice(id, after?.task ?? null)]] : []),
    ],
  };

  const [verdict, position = 1, detail] = await run(
    db,
    [db.key("task", id), eventsKey],
    [
      before?.task.version ?? 0,
      JSON.stringify(plan),
      after ? JSON.stringify(after.task) : "",
      ...events.map((event) => JSON.stringify(event)),
    ],
  );
  if (verdict === "committed" || verdict === "stale") return verdict;
  if (verdict === "taken")
    return { kind: "taken", name: claims.added[position - 1]?.name ?? "", owner: String(detail) };
  if (verdict === "spent") {
    return { kind: "spent", name: allowances[position - 1]?.name ?? "", retryAfterMs: Number(detail) };
  }
  return { kind: "full" };
}

function indexCommands(db: Database, before: Revision | null, after: Revision | null): Command[] {
  const entriesOf = (revision: Revision | null) =>
    revision ? indexEntriesOf(revision.task, revision.work) : [];
  const { added, removed } = difference(entriesOf(before), entriesOf(after), entryIdentity);
  return [
    ...removed.map(({ index, member }) => ["ZREM", db.key(index), member]),
    ...added.map(({ index, member, score }) => ["ZADD", db.key(index), String(score), member]),
  ];
}

const claimIdentity = ({ name, owner }: Claim) => `${name} ${owner}`;
const entryIdentity = ({ index, member, score }: IndexEntry) => `${index} ${member} ${score}`;

function difference<Item>(before: Item[], after: Item[], identify: (item: Item) => string) {
  if (before.length === 0) return { added: after, removed: [] };
  const [had, has] = [new Set(before.map(identify)), new Set(after.map(identify))];
  return {
    added: after.filter((item) => !had.has(identify(item))),
    removed: before.filter((item) => !has.has(identify(item))),
  };
}
