import { postToAttempt } from "../from-run.mjs";
import { input, log, runStep } from "../runner.mjs";
import { parseInputs } from "../workflow-inputs.mjs";

const LONGEST_MESSAGE = 2000;
const MOST_BYTES = 256 * 1024 - 16;
// So that `${{ job.status }}` works. A cancelled run is best told by GitHub, which knows whether the task asked for it.
const JOB_STATUSES = new Map([
  ["success", "succeeded"],
  ["failure", "failed"],
  ["cancelled", undefined],
]);

await runStep(async () => {
  /** @type {Error[]} */
  const mistakes = [];
  if (await postToAttempt("status", () => reportOf(mistakes))) log("Reported to Runwait.");
  if (mistakes[0]) throw mistakes[0];
});

/** A mistake in the outputs fails the step, but must not keep back a status of failed. */
function reportOf(/** @type {Error[]} */ mistakes) {
  const word = input("status")?.toLowerCase() ?? "";
  const status = JOB_STATUSES.has(word) ? JOB_STATUSES.get(word) : word || undefined;
  const message = input("message")?.slice(0, LONGEST_MESSAGE);
  const { GITHUB_RUN_ID: run_id = null, GITHUB_RUN_ATTEMPT: attempt } = process.env;
  const fields = JSON.stringify({
    run_id,
    ...(Number(attempt) > 1 && { run_attempt: attempt }),
    status,
    message,
  });
  const text = input("outputs");
  if (text === undefined) return fields;
  try {
    const outputs = parseInputs(text, "outputs");
    if (Buffer.byteLength(fields + JSON.stringify(outputs)) > MOST_BYTES)
      throw new Error("outputs must be at most 256 KiB.");
    // JSON goes as it was written, so that its numbers stay numbers and keep their spelling.
    return `${fields.slice(0, -1)},"outputs":${isJsonObject(text) ? text : JSON.stringify(outputs)}}`;
  } catch (error) {
    if (status !== "failed" && status !== "timed_out") throw error;
    mistakes.push(/** @type {Error} */ (error));
    return fields;
  }
}

/** `1.2.3` and `007` are read as text, and yet are not JSON. */
function isJsonObject(/** @type {string} */ text) {
  try {
    return text.startsWith("{") && JSON.parse(text) !== null;
  } catch {
    return false;
  }
}
