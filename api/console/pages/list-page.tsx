import { FORMATS } from "#shared/schemas/github-names";
import type { SummaryList, TaskSummary, TaskView } from "#shared/schemas/replies";
import { manualStepsLeft } from "#shared/task/view/manual-steps";
import { taskAddress } from "../browser/address.ts";
import { requesterOf, shortened, someOf, titleOf } from "../format.ts";
import { Freshness } from "../parts/freshness.tsx";
import { Alert } from "../parts/layout.tsx";
import { Ago, Duration, TaskBadge } from "../parts/values.tsx";
import { isFinal } from "../service/errors.ts";
import { get } from "../service/requests.ts";
import { useData } from "../service/use-data.ts";
import { ListFilters } from "./list-filters.tsx";

const PARAMETERS = ["status", "state", "manual_step_left", "repository", "target", "limit", "cursor"];

export function ListPage({ query }: { query: URLSearchParams }) {
  const asked = new URLSearchParams([...query].filter(([name, value]) => PARAMETERS.includes(name) && value));
  const repository = asked.get("repository");
  const isBadRepository = repository !== null && !FORMATS.repository(repository);
  const path = `/tasks?view=summary&${asked.toString()}`;
  const list = useData(isBadRepository ? null : path, (signal) => get<SummaryList>(path, signal));

  return (
    <div class="stack">
      <div class="row">
        <h1>{asked.has("target") ? `Tasks of ${asked.get("target") ?? ""}` : "Tasks"}</h1>
        <ListFilters query={asked} />
      </div>
      {isBadRepository ? (
        <Alert>Type the repository's owner and its name, such as acme/app.</Alert>
      ) : isFinal(list.error) ? (
        <Alert>
          This address has a filter that cannot be used. <a href="#/">Show all tasks</a>
        </Alert>
      ) : (
        <Freshness of={list} />
      )}
      {list.data && <Tasks list={list.data} query={asked} />}
    </div>
  );
}

function Tasks({ list: { tasks, next_cursor }, query }: { list: SummaryList; query: URLSearchParams }) {
  const older = new URLSearchParams(query);
  older.set("cursor", next_cursor ?? "");
  return (
    <>
      {tasks.length > 0 ? (
        <ul class="card tasks">
          {tasks.map((task) => (
            <TaskRow key={task.id} task={task} />
          ))}
        </ul>
      ) : (
        <p class="card muted">
          {next_cursor === null ? (
            <>
              No tasks here. <a href="#/run">Run one</a>.
            </>
          ) : (
            "None of these tasks fits the filter, but an older one may."
          )}
        </p>
      )}
      {next_cursor !== null && (
        <div>
          <a href={`#/?${older.toString()}`}>Older tasks</a>
        </div>
      )}
    </>
  );
}

function TaskRow({ task }: { task: TaskSummary }) {
  const error = useFirstError(task);
  return (
    <li>
      <a href={taskAddress(task.id)}>
        <TaskBadge task={task} />
        <span>
          {titleOf(task)}
          {notesOn(task, error).map((note) => (
            <div class="muted">{note}</div>
          ))}
        </span>
        <span class="muted">
          {requesterOf(task.requester)} · <Ago time={task.requested_at} />
          {task.finished_at !== null && task.round === 1 && (
            <>
              {" · "}
              <Duration start={task.requested_at} end={task.finished_at} />
            </>
          )}
        </span>
      </a>
    </li>
  );
}

/** Only the whole task has its errors, and that can be large. So it is read once for each way that the task has failed. */
function useFirstError({ id, round, status, error_code }: TaskSummary): string {
  const hasError = status === "failed" || error_code !== null;
  const { data = "" } = useData(
    hasError ? `${id} ${round} ${status} ${error_code ?? ""}` : null,
    async (signal) => (await get<TaskView>(`/tasks/${id}?timeout=0`, signal)).errors?.[0] ?? "",
    () => null,
  );
  return data;
}

function notesOn(task: TaskSummary, error: string): string[] {
  const waitingFor =
    task.status === "pending" &&
    task.steps.find(({ state, waiting_for }) => state !== "idle" && waiting_for)?.waiting_for;
  const left = manualStepsLeft(task);
  return [
    waitingFor ? `Waiting for ${waitingFor}` : shortened(error, 160),
    left.length > 0 ? `Waiting for a manual start of ${someOf(left)}` : "",
  ].filter(Boolean);
}
