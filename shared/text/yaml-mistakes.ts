// The parser's messages name a rule of YAML. These say what is on the screen, and what to do about it.
import type { ErrorCode } from "yaml";

const BY_LINE: [RegExp, string][] = [
  [/^```/, "remove the Markdown fence"],
  [/^\s*\/\//, "a comment starts with #, not //"],
  [/^---/, "a second document starts here; keep one"],
  [/[[\s,]\*([\s,\]/]|$)/, "put quotes around a value that starts with *"],
  [/\u00A0/, "replace the no-break space with an ordinary one"],
  [/^(<{7}|={7}|>{7})/, "this is the mark of a merge conflict; resolve it"],
  [/\$\{\{|\{\{/, "nothing in this file is expanded; write the value itself, in quotes if it has braces"],
  [/(:\s+|-\s+|[[,]\s*)@/, 'put quotes around a value that starts with @, as in "@daily"'],
];

const CHECK_INDENT = "line it up with the entries beside it, and put a space after each colon";

const BY_CODE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "this line is indented with a tab; use spaces",
  BAD_INDENT: `this line is out of line, or a bracket above it is not closed; ${CHECK_INDENT}`,
  BAD_SCALAR_START: "a value here starts with a character that YAML reserves; put quotes around it",
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape; use single quotes",
  BAD_ALIAS: "a value that starts with * or & is read as an alias or an anchor; put quotes around it",
  TAG_RESOLVE_FAILED: "a value that starts with ! is read as a tag; put quotes around it",
  BLOCK_AS_IMPLICIT_KEY:
    "a value here holds a colon and a space, or the next line is indented too far; put quotes around the value, or correct the indentation",
  BLOCK_IN_FLOW: "a bracket is not closed, or a comma is missing inside it; add that",
  MULTILINE_IMPLICIT_KEY: "a name here has no colon and space after it; add them",
  MISSING_CHAR: "a quote, a bracket, a comma or a colon is missing here or just above; add it",
  MULTIPLE_DOCS: "a second document starts here; keep one",
  UNEXPECTED_TOKEN: `something is left over or out of line here; put quotes around the whole value, or ${CHECK_INDENT}`,
};

/** It never quotes the line, which may hold a secret. */
export function describeYamlMistake(code: ErrorCode, line: string): string {
  const [, byLine] = BY_LINE.find(([pattern]) => pattern.test(line)) ?? [];
  return byLine ?? BY_CODE[code] ?? "this is not valid YAML; check its quotes and its indentation";
}
