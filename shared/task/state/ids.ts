const UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}";
const TASK_ID = new RegExp(`^${UUID}$`);
const TASK_IDS = new RegExp(UUID, "g");
const ATTEMPT_IDS = new RegExp(`rw-${UUID}-\\d{2}-\\d{3}`, "g");

/** The workflow input that carries an attempt's id. */
export const MARKER_INPUT = "runwait_id";

/** The name under which the admin token asks for things. */
export const ADMIN = "admin";

export const isTaskId = (text: string): boolean => TASK_ID.test(text);

/** Fixed in width, so that no id is the start of another, whatever text a `run-name` puts beside it. */
export function attemptIdFor(taskId: string, stepIndex: number, attemptNumber: number): string {
  return `rw-${taskId}-${String(stepIndex).padStart(2, "0")}-${String(attemptNumber).padStart(3, "0")}`;
}

export const taskIdOf = (attemptId: string): string => attemptId.slice(3, 39);

export const stepIndexOf = (attemptId: string): number => Number(attemptId.slice(40, 42));

export const markersIn = (title: string): string[] => title.match(ATTEMPT_IDS) ?? [];

export const taskIdsIn = (text: string): string[] => text.toLowerCase().match(TASK_IDS) ?? [];

export const shortRef = (ref: string): string => ref.replace(/^refs\/(heads|tags)\//, "");

/** Git also takes `tags/v1` for the tag `v1`, unless a branch really has that name. */
export const shortestRef = (ref: string): string => ref.replace(/^(refs\/)?(heads|tags)\//, "");

/** Names a workflow at a ref by GitHub's own ids. Dispatches that share this could mistake each other's runs. */
export const workflowAtRef = (route: { repositoryId: string; workflowId: string; ref: string }): string =>
  `${route.repositoryId}:${route.workflowId}:${shortestRef(route.ref)}`;
