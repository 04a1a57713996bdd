// The API and the workers take turns at writing a task, and reading all of a large one for each fact would cost more
// than the fact does. So each process keeps the large tasks that it has seen, and each commit to one leaves a note of
// the fields that it wrote. A read then fetches only the fields that were written since the version that it has.
import { randomUUID } from "node:crypto";
import type { Task } from "../task/state/task.ts";
import { defineScript } from "./database.ts";
import { HEAD_FIELD, type Records, stepOfField } from "./records.ts";

// A smaller task is read whole about as quickly.
const LARGE_STEPS = 10;
// The notes are a ring in the task's hash. A reader that is further behind reads the whole task.
const NOTES = 64;

/** `stamp` is random, because after a failover the same version can mean another change. Null `fields` means all. */
interface ChangeNote {
  stamp: string;
  fields: string[] | null;
}

const noteField = (version: number) => `change:${version % NOTES}`;

/** The record to add to a commit that writes these records, if the task is large. */
export function changeNoteFor(
  task: Task,
  records: Records,
  removesRecords: boolean,
): [string, ChangeNote] | null {
  if (task.steps.length < LARGE_STEPS) return null;
  const fields = records.map(([field]) => field).filter((field) => field !== HEAD_FIELD);
  const isSmall =
    !removesRecords &&
    fields.length < task.steps.length &&
    fields.every((field) => stepOfField(field) !== null);
  return [noteField(task.version), { stamp: randomUUID().slice(0, 8), fields: isSmall ? fields : null }];
}

/** Answers with what kind of reply it is, and then fields and their values. */
export const readChangesSince = defineScript<["same" | "changes" | "whole", string[]]>(`
  local task, known, stamp = KEYS[1], tonumber(ARGV[1]), ARGV[2]
  local function whole() return { "whole", redis.call("HGETALL", task) } end
  local function noteField(version) return "change:" .. version % ${NOTES} end
  local function note(version)
    local ok, decoded = pcall(cjson.decode, redis.call("HGET", task, noteField(version)))
    return ok and type(decoded) == "table" and decoded or {}
  end

  local version = tonumber(redis.call("HGET", task, "version"))
  if not version or version < known or version - known >= ${NOTES} or note(known).stamp ~= stamp then return whole() end
  if version == known then return { "same", {} } end

  local wanted = { version = true, ["${HEAD_FIELD}"] = true, [noteField(version)] = true }
  for later = known + 1, version do
    local fields = note(later).fields
    if type(fields) ~= "table" then return whole() end
    for _, field in ipairs(fields) do wanted[field] = true end
  end
  local reply = {}
  for field in pairs(wanted) do
    reply[#reply + 1] = field
    reply[#reply + 1] = redis.call("HGET", task, field) or ""
  end
  return { "changes", reply }
`);

export function stampIn(fields: Record<string, string>, { version }: Task): string | undefined {
  return /"stamp":"(\w+)"/.exec(fields[noteField(version)] ?? "")?.[1];
}
