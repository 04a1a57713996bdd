import type { Request, Response } from "express";
import { type Reservation, withReservation } from "#shared/memory-budget";
import { canonicalRepository } from "#shared/schemas/github-names";
import type { TaskSummary } from "#shared/schemas/replies";
import { ListQuery } from "#shared/schemas/requests";
import { validator } from "#shared/schemas/validator";
import { type ListFilter, listTasks } from "#shared/store/list-tasks";
import { skipTaskOnError } from "#shared/store/read-tasks";
import { readView } from "#shared/store/read-values";
import type { Task } from "#shared/task/state/task";
import { manualStepsLeft } from "#shared/task/view/manual-steps";
import { summaryOf } from "#shared/task/view/summary";
import type { Api } from "../context.ts";
import { MIB } from "../http/body.ts";
import { sendText } from "../http/send.ts";
import { showObstacles } from "../obstacles.ts";

const validateQuery = validator(ListQuery);
// With room for what surrounds the tasks.
const PAGE_BYTES = 8 * MIB - 1024;
const MOST_SEARCHED = 2000;
const SEARCHED_AT_ONCE = 100;

export async function getTasks(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identify(request);
  const query = validateQuery(request.query);
  const { status, state, repository, target, view, limit = 20, cursor = null } = query;
  // Targets have no index of their own, which tasks of format 1 would be missing from.
  const targetRepository = target === undefined ? undefined : api.policy.targets.get(target)?.repository;
  const filter: ListFilter = {
    status: status ?? (state ? statusIn(state) : null),
    owner: caller.operator ? null : caller.owner,
    repository: repository === undefined ? (targetRepository ?? null) : canonicalRepository(repository),
    cursor,
  };
  const fits = ({ steps }: Task) =>
    target === undefined || steps.some(({ action }) => action.kind !== "slack" && action.target === target);
  const render = async (task: Task) => {
    if (!fits(task) || !fitsState(task, query)) return null;
    const obstacles = await api.obstacles.inTheWayOf(task);
    return withReservation(async (reservation) => {
      const shown = view === "summary" ? summaryOf(task) : await readView(api.db, task, reservation);
      return shown && JSON.stringify(showObstacles(shown, obstacles));
    });
  };

  const { texts, next } = await withReservation((page) => fillPage(api, filter, Number(limit), render, page));
  sendText(response, 200, `{"tasks":[${texts.join(",")}],"next_cursor":${JSON.stringify(next)}}`);
}

/** Only statuses have an index, so a search for a state goes through the tasks of its status. */
function statusIn(state: TaskSummary["state"]): TaskSummary["status"] {
  if (state === "succeeded") return "success";
  return state === "failed" || state === "timed_out" || state === "cancelled" ? "failed" : "pending";
}

function fitsState(task: Task, { state, manual_step_left }: ReturnType<typeof validateQuery>): boolean {
  if (state === undefined && manual_step_left === undefined) return true;
  const summary = summaryOf(task);
  if (state !== undefined && summary.state !== state) return false;
  return manual_step_left === undefined || manual_step_left === String(manualStepsLeft(summary).length > 0);
}

/** Ends at the limit, or sooner rather than grow too large or search too long. A task is never cut. */
async function fillPage(
  api: Api,
  filter: ListFilter,
  limit: number,
  render: (task: Task) => Promise<string | null>,
  reservation: Reservation,
) {
  const texts: string[] = [];
  let { cursor } = filter;
  let bytes = 0;
  for (let searched = 0; searched < MOST_SEARCHED && texts.length < limit;) {
    const { entries, hasMore } = await listTasks(
      api,
      { ...filter, cursor },
      searched === 0 ? limit : SEARCHED_AT_ONCE,
    );
    for (const { task, cursor: past } of entries) {
      if (texts.length === limit) return { texts, next: cursor };
      const text = task && (await skipTaskOnError(api.log, task.id, () => render(task)));
      bytes += text ? Buffer.byteLength(text) + 1 : 0;
      if (bytes > PAGE_BYTES && texts.length > 0) return { texts, next: cursor };
      reservation.resize(bytes);
      if (text) texts.push(text);
      cursor = past;
    }
    if (!hasMore) return { texts, next: null };
    searched += entries.length;
  }
  return { texts, next: cursor };
}
