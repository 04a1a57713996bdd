import { useLayoutEffect, useState } from "preact/hooks";
import type { JobList, TaskView } from "#shared/schemas/replies";
import type { CallerView } from "#shared/schemas/service-replies";
import { inWords, localTime, requesterOf, titleOf } from "../../format.ts";
import { Freshness } from "../../parts/freshness.tsx";
import { Card } from "../../parts/layout.tsx";
import { Duration, ExternalLink, TaskBadge } from "../../parts/values.tsx";
import { get } from "../../service/requests.ts";
import { takeAcceptance } from "../../service/start-task.ts";
import { useData } from "../../service/use-data.ts";
import { Graph } from "./graph.tsx";
import { PullRequest } from "./pull-request.tsx";
import { Results } from "./results.tsx";
import { Step } from "./step.tsx";
import { TaskActions } from "./task-actions.tsx";
import { TimeChart } from "./time-chart.tsx";
import { Timeline } from "./timeline.tsx";
import { useTask } from "./use-task.ts";

export function TaskPage({ id, caller }: { id: string; caller: CallerView }) {
  const path = `/tasks/${encodeURIComponent(id)}`;
  const page = useTask(path);
  const isPending = page.data?.task.status === "pending";
  // Jobs make no events, and are read from GitHub only while someone is looking.
  const jobs = useData(isPending ? path : null, (signal) => get<JobList>(`${path}/jobs`, signal));
  useTitle(page.data?.task);

  if (!page.data) return <Freshness of={page} />;
  const { task, events } = page.data;
  return (
    <div class="stack">
      <Freshness of={page} />
      <TaskActions task={task} caller={caller} refresh={page.refresh} byline={<Byline task={task} />}>
        <h1>{titleOf(task)}</h1>
        <span role="status">
          <TaskBadge task={task} />
        </span>
      </TaskActions>
      <AcceptanceNotice task={task} />
      {task.errors && <div class="alert">{task.errors.join("\n")}</div>}
      {task.warnings.length > 0 && <div class="alert warning">{task.warnings.join("\n")}</div>}
      {task.steps.length > 1 && <Graph steps={task.steps} />}
      <PullRequest task={task} />
      <Card title="Steps">
        {task.steps.map((step) => (
          <Step key={step.name} task={task} step={step} jobs={jobs} refresh={page.refresh} />
        ))}
      </Card>
      <TimeChart steps={task.steps} />
      <Results task={task} />
      <Timeline
        title="Notifications"
        task={task}
        events={events.filter(({ type }) => type.startsWith("notification."))}
      />
      <Timeline title="Timeline" task={task} events={events} />
    </div>
  );
}

function useTitle(task: TaskView | undefined): void {
  const title = task ? `${inWords(task.state)} · ${titleOf(task)} · Runwait` : "Runwait";
  useLayoutEffect(() => {
    document.title = title;
    return () => {
      document.title = "Runwait";
    };
  }, [title]);
}

function Byline({ task: { id, round, requester, requested_at, finished_at } }: { task: TaskView }) {
  return (
    <p class="muted">
      <code>{id}</code> · round {round} · requested by{" "}
      <ExternalLink url={requester.job_url}>{requesterOf(requester)}</ExternalLink> on{" "}
      {localTime(requested_at)}
      {round === 1 && (
        <>
          {" · "}
          <Duration start={requested_at} end={finished_at} />
        </>
      )}
    </p>
  );
}

function AcceptanceNotice({ task }: { task: TaskView }) {
  const [acceptance] = useState(() => takeAcceptance(task.id));
  if (!acceptance) return null;
  // A warning that the task does not have itself is about the service, and is out of date once the task has moved.
  const warnings =
    task.state === "requested" ? acceptance.warnings.filter((text) => !task.warnings.includes(text)) : [];
  const repeat = acceptance.isRepeat
    ? ["Your earlier press had already started this task. Nothing more was started."]
    : [];
  const lines = [...repeat, ...warnings];
  return lines.length > 0 ? <div class="alert warning">{lines.join("\n")}</div> : null;
}
