import { readFileSync } from "node:fs";
import { isMap, isNode, isScalar, isSeq } from "yaml";
import { decodeText, UnreadableText } from "./decode.ts";
import { whyUnreadable } from "./file-errors.ts";
import { describeYamlMistake } from "./yaml-mistakes.ts";
import { parseYaml } from "./yaml.ts";

const MAX_BYTES = 1024 * 1024;
const MOST_DOTS_IN_NAME = 100;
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
    const line = yaml.lineAt(error.pos[0]);
    const typed = text.split(/\r\n?|\n/)[line - 1] ?? "";

    throw new UnreadableText(`line ${line}: ${describeYamlMistake(error.code, typed)}`);
  }

  // A large file can have a mistake in each of thousands of entries.
  const indexed = new Map<unknown, Map<string, Child>>();
  function childAt(parent: unknown, keys: string[]): [Child, rest: string[]] | null {
    const children = indexed.get(parent) ?? new Map(childrenOf(parent).map((child) => [child.name, child]));
    indexed.set(parent, children);
    // A name may have dots in it, so the longest that fits is taken.
    for (let length = Math.min(keys.length, MOST_DOTS_IN_NAME + 1); length > 0; length -= 1) {
      const child = children.get(keys.slice(0, length).join("."));
      if (child) return [child, keys.slice(length)];
    }
    return null;
  }

  function lineOf(field: string): number | null {
    let line: number | null = null;
    const keys = field
      .replace(/\[(\d+)\]/g, ".$1")
      .replace(/^\./, "")
      .split(".");
    for (let found = childAt(document.contents, keys); found; found = childAt(found[0].value, found[1])) {
      const { mark } = found[0];
      if (isNode(mark) && mark.range) line = yaml.lineAt(mark.range[0]);
    }
    return line;
  }

  function keysUnder(field: string): string[] {
    const root = yaml.value({ mapAsMap: true });
    const section: unknown = root instanceof Map ? root.get(field) : null;
    return section instanceof Map ? [...section.keys()].map(String) : [];
  }

  return { value: yaml.value(), lineOf, keysUnder };
}

interface Child {
  name: string;
  /** The node whose line stands for it. */
  mark: unknown;
  value: unknown;
}

function childrenOf(node: unknown): Child[] {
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
