// A task can be tens of megabytes, and the API cannot be asked only whether it has changed. Nearly every change adds an
// event, so the events say when to read it again. A few changes add none, such as a paused queue, and for those the
// task is also read again after a while.
import { useRef, useState } from "preact/hooks";
import type { EventView, TaskView } from "#shared/schemas/replies";
import { get, request } from "../../service/requests.ts";
import { type Data, REFRESH_MS, useData } from "../../service/use-data.ts";
import { useEventStream } from "../../service/use-event-stream.ts";

// A finished task can still deliver notifications, or be retried by someone else.
const FINISHED_REFRESH_MS = 5000;
// Short enough that a stream which has broken in silence is noticed before the page counts as out of date.
const STREAMING_REFRESH_MS = 10_000;
const LARGE_TASK_CHARACTERS = 100_000;
const LARGE_TASK_REFRESH_MS = 60_000;

interface TaskWithEvents {
  task: TaskView;
  events: EventView[];
  isLarge: boolean;
  taskReadAt: number;
}

const lastIdOf = (events: EventView[]) => events.at(-1)?.id ?? 0;

/** Its `refresh` always reads the whole task, since it follows an action. */
export function useTask(path: string): Data<TaskWithEvents> {
  const [isStreaming, setIsStreaming] = useState(false);
  const [announcedId, setAnnouncedId] = useState(0);
  const mustReadTask = useRef(false);

  const page = useData<TaskWithEvents>(
    path,
    (signal, previous) => {
      const reusable = mustReadTask.current ? undefined : previous;
      mustReadTask.current = false;
      return readTask(path, signal, reusable);
    },
    ({ task, events }) => {
      if (task.status !== "pending") return FINISHED_REFRESH_MS;
      return isStreaming && announcedId <= lastIdOf(events) ? STREAMING_REFRESH_MS : REFRESH_MS;
    },
  );

  useEventStream(page.data?.task.status === "pending" ? `${path}/events` : null, {
    onOpenChange: setIsStreaming,
    onEvent(id) {
      if (!page.data || id <= lastIdOf(page.data.events)) return;
      // A large task waits for the next poll, or a busy one would be read without a break.
      if (page.data.isLarge) setAnnouncedId(id);
      else page.refresh();
    },
  });

  return {
    ...page,
    refresh() {
      mustReadTask.current = true;
      page.refresh();
    },
  };
}

async function readTask(
  path: string,
  signal: AbortSignal,
  previous?: TaskWithEvents,
): Promise<TaskWithEvents> {
  // The events come first. If they were newer than the task, the next read would take a changed task for unchanged.
  const { events } = await get<{ events: EventView[] }>(`${path}/events`, signal);
  const isRecent = previous?.isLarge && Date.now() - previous.taskReadAt < LARGE_TASK_REFRESH_MS;
  if (isRecent && lastIdOf(events) === lastIdOf(previous.events)) return previous;
  const { body: task, size } = await request<TaskView>("GET", `${path}?timeout=0`, { signal });
  return { task, events, isLarge: size > LARGE_TASK_CHARACTERS, taskReadAt: Date.now() };
}
