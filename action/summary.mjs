/** @typedef {import("#shared/schemas/replies").TaskView} Task */

// The runner drops a summary of more than 1 MiB.
const MOST_BYTES = 1_000_000;
const CUT = "&#10;… The rest is in the step&#39;s log.";

/** The service may be older than this Action, and lack a field. */
export const orNone = (/** @type {string[] | undefined} */ sentences) => sentences ?? [];

/** The task's actions, failure logs and errors, as titled blocks of plain text. */
export function detailsOf(/** @type {Task} */ task) {
  const jobs = task.steps
    .filter((step) => step.error_code !== null)
    .flatMap((step) => step.attempts.at(-1)?.failed_jobs ?? []);
  return [
    {
      title: task.dry_run ? "Would do" : "Actions",
      lines: task.actions.map((action) => JSON.stringify(action)),
    },
    ...jobs.map(({ name, failed_steps, log_tail, annotations }) => ({
      title: [name, ...failed_steps].join(" › "),
      lines: [
        ...log_tail,
        ...orNone(annotations).filter((text) => !log_tail.includes(`Error: ${text.split("\n")[0] ?? ""}`)),
      ],
    })),
    { title: "Warnings", lines: orNone(task.warnings) },
    { title: "Errors", lines: task.errors ?? [] },
  ].filter(({ lines }) => lines.length > 0);
}

/** HTML on one line: inside an HTML block Markdown is off, and only a blank line could turn it on again. */
export function summaryOf(/** @type {Task} */ task) {
  const rows = task.steps.map(({ name, state, attempts }) => {
    const { run_url: url, run_id: id } = attempts.at(-1) ?? {};
    const run = url ? `<a href="${escape(url)}">${escape(id ?? "")}</a>` : "";
    return `<tr><td>${escape(name)}</td><td>${escape(state)}</td><td>${run}</td></tr>`;
  });
  const table = `<table><tr><th>Step</th><th>State</th><th>Run</th></tr>${rows.join("")}</table>`;
  const title = task.title ? ` (${escape(task.title)})` : "";
  const head = `<h3>Runwait task ${escape(task.id)}${title}: ${escape(task.state)}</h3>${table}`;
  const blocks = detailsOf(task).map(
    ({ title, lines }) => `<h4>${escape(title.slice(0, 100))}</h4><pre>${escape(lines.join("\n"))}`,
  );
  const room = MOST_BYTES - Buffer.byteLength(head) - blocks.length * Buffer.byteLength(`${CUT}</pre>`);
  const share = largestShare(
    blocks.map((block) => Buffer.byteLength(block)),
    room,
  );
  return `${head}${blocks.map((block) => `${cutTo(share, block)}</pre>`).join("")}\n`;
}

/**
 * Small blocks stay whole, and the others share what is left equally.
 * @param {number[]} sizes
 * @param {number} room
 */
function largestShare(sizes, room) {
  let left = room;
  for (const [position, size] of sizes.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(left / (sizes.length - position));
    if (size > share) return share;
    left -= size;
  }
  return Infinity;
}

function cutTo(/** @type {number} */ bytes, /** @type {string} */ html) {
  if (Buffer.byteLength(html) <= bytes) return html;
  // The cut may fall inside a character or an entity.
  return (
    Buffer.from(html)
      .subarray(0, bytes)
      .toString()
      .replace(/\uFFFD$|&#?\d*$/, "") + CUT
  );
}

function escape(/** @type {string} */ text) {
  return text.replace(/[&<>"'\r\n]/g, (character) => `&#${character.charCodeAt(0)};`);
}
