import { randomUUID } from "node:crypto";
import { cancellingOnInterrupt } from "./cancel.mjs";
import { logJobsUntil } from "./jobs.mjs";
import { requestFromInputs } from "./request.mjs";
import { appendTo, command, flag, input, log, runStep, setOutputs } from "./runner.mjs";
import { call, serviceUrl } from "./service.mjs";
import { detailsOf, orNone, summaryOf } from "./summary.mjs";

const LONG_POLL_MS = 25_000;
// Linux's limit on one environment variable, less some room for its name.
const LONGEST_VARIABLE = 128 * 1024 - 100;
const REPLAY =
  "This is a replay: idempotency-key was used before, so nothing new was started, and the result is that of the " +
  "earlier request. To run it again, retry the task with `runwait retry`, or add github.run_attempt to the key.";

/** @typedef {import("#shared/schemas/replies").TaskView} Task */

/** @type {Set<string>} */
const warned = new Set();

await runStep(main);

async function main() {
  const url = serviceUrl();
  const [timeout, showsJobs] = [secondsIn(input("timeout") ?? "Infinity"), flag("jobs")];
  if (!(timeout >= 0)) throw new Error("timeout must be a number of seconds, or a time such as 30m.");
  const deadline = Date.now() + timeout * 1000;
  const [waits, cancels, request] = [flag("wait") ?? true, flag("cancel-on-interrupt"), requestFromInputs()];

  const allowsOvertaken = flag("allow-overtaken");
  const path = "workspaces" in request ? "/api/v1/integrations/slack-usergroups/reconcile" : "/api/v1/tasks";
  const key = input("idempotency-key");
  let replayNote = "";
  // Under a key of our own, a replay only follows a reply that was lost.
  const onReplay = () => (replayNote = key === undefined ? "" : REPLAY);
  const submitting = call("POST", url + path, {
    body: JSON.stringify(request),
    key: key ?? randomUUID(),
    deadline,
    onReplay,
  });
  const wait = async () => {
    const { id, warnings } = await submitting;
    setOutputs({ "task-id": id });
    log(`Task ${id}`);
    if (replayNote) command("warning", replayNote);
    orNone(warnings).forEach(warnOnce);
    const [taskUrl, over] = [`${url}/api/v1/tasks/${id}`, new AbortController()];
    if (showsJobs && waits) void logJobsUntil(taskUrl, over.signal);
    return follow(taskUrl, waits ? deadline : 0).finally(() => {
      over.abort();
    });
  };
  const task = await (cancels ? cancellingOnInterrupt(submitting, wait) : wait());

  report(task);
  const errors = task.errors ?? ["The task failed."];
  if (allowsOvertaken && wasOvertaken(task))
    command("notice", ["A newer deploy took this one's place.", ...errors].join("\n"));
  else if (task.status === "failed") throw new Error([...errors, replayNote].join("\n").trim());
  if (task.status === "pending" && waits)
    throw new Error(`Task ${task.id} is still pending after ${timeout} s. It goes on.`);
}

/** Nothing failed except for being overtaken. The steps after such a step are skipped, and have no code. */
function wasOvertaken(/** @type {Task} */ { status, steps }) {
  const codes = steps.flatMap(({ error_code }) => error_code ?? []);
  return (
    status === "failed" &&
    codes.length > 0 &&
    codes.every((code) => code === "superseded" || code === "stale_commit")
  );
}

/** The runner shows only ten warnings for a step, so none is repeated. */
function warnOnce(/** @type {string} */ warning) {
  if (!warned.has(warning)) command("warning", warning);
  warned.add(warning);
}

function secondsIn(/** @type {string} */ text) {
  const [, hours = 0, minutes = 0, seconds = 0] = /^(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?$/.exec(
    text,
  ) ?? ["", 0, 0, text];
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
}

/**
 * @param {string} url
 * @param {number} deadline
 */
async function follow(url, deadline) {
  const told = new Set();
  let pollMs = LONG_POLL_MS;
  // A gateway may allow less. A quick failure says nothing of that, and a dropped connection may be only a restart.
  const onCutOff = (/** @type {number} */ afterMs, /** @type {boolean} */ byGateway) => {
    if (afterMs >= 500) pollMs = Math.min(pollMs, Math.max(afterMs / 2, byGateway ? 0 : 2000));
  };
  for (let version = 0; ;) {
    const seconds = () => (Math.min(pollMs, Math.max(deadline - Date.now(), 0)) / 1000).toFixed(3);
    const task = await call("GET", () => `${url}?timeout=${seconds()}&after_version=${version}`, {
      deadline: deadline || Infinity,
      onCutOff,
    });
    for (const { name, state, waiting_for, attempts } of task.steps) {
      const line = `${name}: ${state}${waiting_for ? ` (waiting for ${waiting_for})` : ""} ${attempts.at(-1)?.run_url ?? ""}`;
      if (!told.has(line)) log(line);
      told.add(line);
    }
    orNone(task.warnings).forEach(warnOnce);
    if (task.status !== "pending" || Date.now() >= deadline) return task;
    version = task.version;
  }
}

function report(/** @type {Task} */ task) {
  for (const { title, lines } of detailsOf(task)) log([`${title}:`, ...lines].join("\n"));

  appendTo("GITHUB_STEP_SUMMARY", summaryOf(task));
  const [outputs, actions] = [JSON.stringify(task.outputs), JSON.stringify(task.actions)];
  for (const [name, json] of Object.entries({ outputs, actions })) {
    if (Buffer.byteLength(json) >= LONGEST_VARIABLE)
      warnOnce(
        `The output "${name}" is over 128 KiB, so a step that takes it in env or with will not start.`,
      );
  }
  setOutputs({
    status: task.status,
    state: task.state,
    "error-code": task.error_code,
    "run-id": task.github_run_id,
    "run-url": task.github_run_url,
    sha: task.steps.findLast(({ sha }) => sha)?.sha ?? null,
    outputs,
    actions,
    "applied-count": task.applied_count,
  });
}
