import { readFileSync } from "node:fs";
import { isMap, isNode, isScalar, isSeq } from "yaml";
import { decodeText, UnreadableText } from "./decode.ts";
import { whyUnreadable } from "./file-errors.ts";
import { parseYaml } from "./yaml.ts";

const MAX_BYTES = 1024 * 1024;
const NUMERIC_FIELDS = new Set([
  "timeout_seconds",
  "number",
  "max",
  "max_pending",
  "limit",
  "catch_up_seconds",
  "per_seconds",
]);
const FREE_FORM_FIELDS = new Set(["inputs", "claims"]);
// The parser's words for these name a rule of YAML, and not what is on the screen.
const PASTE_MISTAKES: [RegExp, string][] = [
  [/^```/, "remove the Markdown fence"],
  [/^\s*\/\//, "a comment starts with #, not //"],
  [/^---/, "a second document starts here; keep one"],
  [/[[\s,]\*([\s,\]/]|$)/, "put quotes around a value that starts with *"],
  [/\u00A0/, "replace the no-break space with an ordinary one"],
];

export interface YamlFile {
  value: unknown;
  /** The line of a field such as `steps[2].ref`, or of the nearest one above it that exists. */
  lineOf(field: string): number | null;
  /** The keys under a top-level field, as the file orders them. An object would put "42" first. */
  keysUnder(field: string): string[];
}

const isQuantity = (keys: string[]) =>
  NUMERIC_FIELDS.has(keys.at(-1) ?? "") && !FREE_FORM_FIELDS.has(keys.at(-2) ?? "");

/** Reads YAML or JSON that a person wrote. A number stays as typed unless its field is a quantity. `field` is the one that the whole file stands for. */
export function readYamlFile(path: string | 0, field = ""): YamlFile {
  const bytes = readBytes(path);
  if (bytes.length > MAX_BYTES) throw new UnreadableText("it is larger than 1 MiB");
  const text = decodeText(bytes);
  const yaml = parseYaml(text, (keys) => isQuantity([field, ...keys]));
  const { document } = yaml;
  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    // The parser's own rendering quotes the line, which may hold a secret.
    const line = yaml.lineAt(error.pos[0]);
    const typed = text.split(/\r\n?|\n/)[line - 1] ?? "";
    const [, hint] = PASTE_MISTAKES.find(([pattern]) => pattern.test(typed)) ?? [];
    throw new UnreadableText(`line ${line}: ${hint ?? error.message}`);
  }

  function lineOf(field: string): number | null {
    let [parent, rest]: [unknown, string] = [
      document.contents,
      `${field.replace(/\[(\d+)\]/g, ".$1")}.`.replace(/^\./, ""),
    ];
    for (let line: number | null = null; ;) {
      // A name may have dots in it, so the longest that fits is taken.
      const [child] = childrenOf(parent)
        .filter(({ name }) => rest.startsWith(`${name}.`))
        .sort((a, b) => b.name.length - a.name.length);
      if (!child) return line;
      if (isNode(child.mark) && child.mark.range) line = yaml.lineAt(child.mark.range[0]);
      [parent, rest] = [child.value, rest.slice(child.name.length + 1)];
    }
  }

  function keysUnder(field: string): string[] {
    const root = yaml.value({ mapAsMap: true });
    const section: unknown = root instanceof Map ? root.get(field) : null;
    return section instanceof Map ? [...section.keys()].map(String) : [];
  }

  return { value: yaml.value(), lineOf, keysUnder };
}

function childrenOf(node: unknown): { name: string; mark: unknown; value: unknown }[] {
  if (isSeq(node))
    return node.items.map((value, position) => ({ name: String(position), mark: value, value }));
  return isMap(node)
    ? node.items.flatMap(({ key, value }) =>
        isScalar(key) ? { name: String(key.value), mark: key, value } : [],
      )
    : [];
}

function readBytes(path: string | 0): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UnreadableText(`it ${whyUnreadable(error)}`);
  }
}
