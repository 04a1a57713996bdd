// Whether a push starts a workflow, by GitHub's rules for `on.push`.
import { parseWorkflow } from "./workflow-yaml.ts";

export interface Push {
  /** `heads/NAME` or `tags/NAME`. */
  ref: string;
  /** The files that it changed. Without them, every path filter lets it through. */
  paths?: string[];
  message?: string;
}

type Filters = Partial<Record<string, string | string[]>>;

export function startsWorkflow({ ref, paths, message = "" }: Push, workflowText: string): boolean {
  const filters = pushFiltersIn(workflowText);
  if (!filters || /\[(skip ci|ci skip|no ci|skip actions|actions skip)\]/i.test(message)) return false;

  const isTag = ref.startsWith("tags/");
  const [kind, otherKind] = isTag ? ["tags", "branches"] : ["branches", "tags"];
  const names = (filter: string) => filter in filters || `${filter}-ignore` in filters;
  // A workflow that filters only branches runs for no tag, and the reverse.
  if (!names(kind) && names(otherKind)) return false;
  if (!passes(filters, kind, ref.replace(/^\w+\//, ""))) return false;
  return isTag || !paths || !names("paths") || paths.some((path) => passes(filters, "paths", path));
}

function pushFiltersIn(text: string): Filters | null {
  try {
    const { on = [] } = parseWorkflow(text);
    if (typeof on === "string" || Array.isArray(on)) return [on].flat().includes("push") ? {} : null;
    return on.push === undefined ? null : (on.push ?? {});
  } catch {
    return null;
  }
}

function passes(filters: Filters, kind: string, name: string): boolean {
  const [included, ignored = []] = [filters[kind], filters[`${kind}-ignore`]];
  return (
    (included === undefined || isSelected([included].flat(), name)) && !isSelected([ignored].flat(), name)
  );
}

/** The last pattern that fits decides, and one that starts with `!` leaves the name out. */
function isSelected(patterns: string[], name: string): boolean {
  const last = patterns.findLast((pattern) => asRegExp(pattern.replace(/^!/, "")).test(name));
  return last !== undefined && !last.startsWith("!");
}

/** `?`, `+` and `[…]` mean what they do in a regular expression. */
function asRegExp(pattern: string): RegExp {
  const wildcards: Partial<Record<string, string>> = { "**/": "(.*/)?", "**": ".*", "*": "[^/]*" };
  return new RegExp(
    `^${pattern.replace(/\*\*\/|\*\*|[*.^$(){}|]/g, (part) => wildcards[part] ?? `\\${part}`)}$`,
  );
}
