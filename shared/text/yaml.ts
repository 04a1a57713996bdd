import {
  type Document,
  isAlias,
  isNode,
  isPair,
  isScalar,
  LineCounter,
  type Node,
  parseDocument,
} from "yaml";
import { UnreadableText } from "./decode.ts";

// The parser's own guard counts scalars, and so lets aliases to an empty list multiply without end.
const MOST_EXPANDED = 2 * 1024 * 1024;
// The parser finds each alias's anchor by a linear search.
const MOST_ANCHORS_AND_ALIASES = 5000;
// It does so again each time that a merge is expanded.
const MOST_SEARCH_STEPS = MOST_ANCHORS_AND_ALIASES ** 2;
const MOST_DEPTH = 100;

export interface Yaml {
  document: Document.Parsed;
  lineAt(offset: number): number;
  /** Within the bounds below, so safe to walk. A Map keeps the file's order even where a key looks like a number. */
  value(options?: { mapAsMap: true }): unknown;
}

/** Says whether the number under these keys is a quantity. Any other stays as typed, so that 1.10 is not 1.1. */
type IsQuantity = (keys: string[]) => boolean;

/** The one reader of YAML. Syntax errors are left in the document, and `value` throws for a file that is too costly. */
export function parseYaml(text: string, isQuantity: IsQuantity = () => false): Yaml {
  const lineCounter = new LineCounter();
  const document = parseDocument(text.replace(/\r\n?/g, "\n"), {
    lineCounter,
    merge: true,
    prettyErrors: false,
    logLevel: "error",
    // The parser compares every key with every other. `inspect` does it in one pass.
    uniqueKeys: false,
  });
  const lineAt = (offset: number) => lineCounter.linePos(offset).line;
  return {
    document,
    lineAt,
    value(options) {
      inspect(document, isQuantity, (node, problem) => {
        throw new UnreadableText(`line ${lineAt(node.range?.[0] ?? 0)}: ${problem}`);
      });
      try {
        return document.toJS({ ...options, maxAliasCount: -1 }) as unknown;
      } catch (error) {
        throw new UnreadableText((error as Error).message);
      }
    },
  };
}

/** Works out what the document would expand to, without expanding it. */
function inspect(
  document: Document.Parsed,
  isQuantity: IsQuantity,
  refuse: (node: Node, problem: string) => never,
): void {
  const anchors = new Map<string, Extent>();
  const keys: string[] = [];
  let references = 0;

  function extentOf(node: unknown): Extent {
    if (!isNode(node)) return NOTHING;
    if ((isAlias(node) || node.anchor) && (references += 1) > MOST_ANCHORS_AND_ALIASES)
      refuse(node, `there are more than ${MOST_ANCHORS_AND_ALIASES} anchors and aliases`);
    if (isAlias(node)) {
      const anchored =
        anchors.get(node.source) ??
        refuse(
          node,
          "a value that starts with * is an alias, and no anchor above has its name; if it is text, put quotes around it",
        );
      return { ...anchored, searchSteps: anchored.searchSteps + references };
    }
    if (keys.length > MOST_DEPTH) refuse(node, TOO_DEEP);

    // Until the node is measured, an alias to it lies within it, and would never end.
    if (node.anchor) anchors.set(node.anchor, { ...NOTHING, size: Infinity });
    const extent = isScalar(node) ? scalarExtent(node) : enclosing(childrenOf(node.items));
    if (extent.size > MOST_EXPANDED) refuse(node, "with its aliases expanded, this is larger than 2 MiB");
    if (extent.searchSteps > MOST_SEARCH_STEPS) refuse(node, "this expands too many aliases");
    if (extent.depth > MOST_DEPTH) refuse(node, TOO_DEEP);
    if (node.anchor) anchors.set(node.anchor, extent);
    return extent;
  }

  function scalarExtent(scalar: { value: unknown; source?: string }): Extent {
    if (typeof scalar.value === "number" && !isQuantity(keys)) scalar.value = scalar.source;
    return { ...NOTHING, size: 1 + (scalar.source?.length ?? 0) };
  }

  function childrenOf(items: unknown[]): Extent[] {
    const seen = new Set<unknown>();
    return items.flatMap((item) => {
      if (!isPair(item)) return [under("", item)];
      const { key, value } = item;
      const keyExtent = under("", key);
      const name = isScalar(key) ? key.value : undefined;
      if (isScalar(key) && seen.has(name))
        refuse(key, "this name is given twice in one map; keep one, or merge the two");
      seen.add(name);
      return [keyExtent, under(typeof name === "string" ? name : "", value)];
    });
  }

  function under(key: string, node: unknown): Extent {
    keys.push(key);
    const extent = extentOf(node);
    keys.pop();
    return extent;
  }

  extentOf(document.contents);
}

interface Extent {
  size: number;
  depth: number;
  searchSteps: number;
}

const NOTHING: Extent = { size: 1, depth: 0, searchSteps: 0 };
const TOO_DEEP = `this nests more than ${MOST_DEPTH} levels deep`;

function enclosing(children: Extent[]): Extent {
  return {
    size: children.reduce((sum, { size }) => sum + size, 2),
    searchSteps: children.reduce((sum, { searchSteps }) => sum + searchSteps, 0),
    depth: 1 + children.reduce((most, { depth }) => Math.max(most, depth), 0),
  };
}

/** A map's entries. Anything else has none. */
export function fieldsOf(value: unknown): Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value)
    ? (value as Record<string, unknown>)
    : {};
}
