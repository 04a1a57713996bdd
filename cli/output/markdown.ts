import { type FromAnyRelease, sectionLines, sectionsOf } from "./result.ts";
import { inert } from "./text.ts";

// GitHub refuses a comment of more than 65,536 characters.
const MOST_CHARACTERS = 60_000;
const MOST_TABLE_CHARACTERS = 20_000;
const LONGEST_LINE = 1000;
const HEADLINES = { success: "✅ Succeeded", failed: "❌ Failed", pending: "⏳ Still pending" };

/** In code, a mention, a link or markup is only text. */
const code = (text: string) => `\`${inert(text).replaceAll("`", "'").replaceAll("|", "¦").trim() || "?"}\``;

/** For a comment on a merge request. No line starts with remote text, since GitLab takes `/merge` there for an order. */
export function markdownLines(task: FromAnyRelease): string[] {
  const rows = task.steps.map(({ name, state, error_code, waiting_for, attempts }) => {
    const { run_id = null, run_url = null } = attempts.at(-1) ?? {};
    const run = run_url && /^https?:\/\/[\w.:/-]+$/.test(run_url) ? `[${Number(run_id)}](${run_url})` : "";
    return `| ${code(name)} | ${state.replace("_", " ")}${error_code ? ` (${code(error_code)})` : ""}${waiting_for ? `, waiting for ${code(waiting_for.slice(0, 300))}` : ""} | ${run} |`;
  });
  // Some renderers end a block at any run of three backticks.
  const sections = sectionsOf(task).map((section) =>
    sectionLines(section).map((line) => line.replace(/`{3,}/g, "'''")),
  );
  // Each gets its share, so that a long plan cannot crowd out the errors after it.
  const room = (MOST_CHARACTERS - MOST_TABLE_CHARACTERS) / sections.length;
  const blocks = sections.flatMap((lines) => [...upTo(room, lines, "  "), ""]);
  return [
    `### ${HEADLINES[task.status]}${task.dry_run ? " (dry run)" : ""}${task.title ? `: ${code(task.title)}` : ""}`,
    "",
    "| Step | State | Run |",
    "| --- | --- | --- |",
    ...upTo(MOST_TABLE_CHARACTERS, rows, ""),
    "",
    ...(blocks.length > 0
      ? [
          "```text",
          ...upTo(MOST_CHARACTERS - MOST_TABLE_CHARACTERS + 2000, blocks.slice(0, -1), ""),
          "```",
          "",
        ]
      : []),
    `Runwait task ${code(task.id)}`,
  ];
}

function upTo(characters: number, lines: string[], indent: string): string[] {
  let left = characters;
  const kept = lines
    .map((line) => (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line))
    .filter((line) => (left -= line.length + 1) >= 0);
  return kept.length < lines.length
    ? [...kept, `${indent}… and ${lines.length - kept.length} more line(s)`]
    : kept;
}
