// The workflow's inputs, as people write them in a `with:` block.

const JSON_TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"\s*:?|-?\d[\d.eE+-]*|[{}]/g;
const QUOTED = /^("(?:[^"\\]|\\.)*"|'(?:[^']|'')*')(?:\s+#.*)?$/;

/**
 * A JSON object, or lines of `key=value`, `key: value` and `key<<END`.
 * @param {string} text
 * @param {string} where The Action's input that holds them.
 */
export function parseInputs(text, where = "inputs") {
  return text.startsWith("{") ? parseObject(where, text) : parseLines(where, text.split(/\r?\n/));
}

/**
 * A number that JavaScript would respell, such as 1.10, is kept as text.
 * @param {string} name
 * @param {string} text
 */
export function parseObject(name, text) {
  const keepSpelling = (/** @type {string} */ token) =>
    /^[-\d]/.test(token) && String(Number(token)) !== token ? `"${token}"` : token;
  /** @type {unknown} */
  let value;
  try {
    value = JSON.parse(text.replace(JSON_TOKEN, keepSpelling));
  } catch {
    // The parser's message quotes the text, which may hold a secret.
  }
  if (typeof value !== "object" || value === null || Array.isArray(value))
    throw new Error(`${name} must be a JSON object.`);

  /** @type {Set<string>[]} */
  const open = [];
  for (const [token] of text.matchAll(JSON_TOKEN)) {
    if (token === "{") open.push(new Set());
    else if (token === "}") open.pop();
    else if (token.endsWith(":"))
      addOnce(name, open.at(-1) ?? new Set(), String(JSON.parse(token.slice(0, -1))));
  }
  return /** @type {Record<string, unknown>} */ (value);
}

function parseLines(/** @type {string} */ where, /** @type {string[]} */ lines) {
  /** @type {[string, string][]} */
  const pairs = [];
  /** @type {Set<string>} */
  const names = new Set();
  for (let at = 0; at < lines.length; at += 1) {
    const line = lines[at]?.trim() ?? "";
    if (line === "" || line.startsWith("#")) continue;
    const [, name, sign, rest = ""] = /^([\w.-]+)\s*(<<|=|:(?=\s|$))\s*(.*)$/s.exec(line) ?? [];
    if (name === undefined)
      throw new Error(`Line ${at + 1} of ${where} must be key=value, or key<<END for many lines.`);
    addOnce(where, names, name);
    if (sign === "<<") {
      const end = lines.findIndex((later, index) => index > at && later.trim() === rest);
      if (rest === "" || end < 0)
        throw new Error(`Input ${name} lacks the line that ends it, as END ends key<<END.`);
      pairs.push([name, lines.slice(at + 1, end).join("\n")]);
      at = end;
    } else if (sign === ":" && /^(?:[|>][+-]?)?$/.test(rest) && isContinued(lines, at)) {
      throw new Error(`Write the lines of input ${name} between ${name}<<END and END.`);
    } else {
      pairs.push([name, sign === ":" ? unquoted(rest) : rest]);
    }
  }
  return Object.fromEntries(pairs);
}

/** Whether the next line that says anything is indented further, as YAML's nested values are. */
function isContinued(/** @type {string[]} */ lines, /** @type {number} */ at) {
  const next = lines.find((line, index) => index > at && /^\s*[^\s#]/.test(line)) ?? "";
  return next.search(/\S/) > (lines[at] ?? "").search(/\S/);
}

/** `key: value` reads as YAML. Only a value that is one quoted string from end to end loses its quotes. */
function unquoted(/** @type {string} */ value) {
  const quoted = QUOTED.exec(value)?.[1];
  if (quoted === undefined) return value;
  if (quoted.startsWith("'")) return quoted.slice(1, -1).replaceAll("''", "'");
  // Any other backslash stays, as in "C:\temp\new".
  return quoted.slice(1, -1).replace(/\\(["\\])/g, "$1");
}

/**
 * A workflow reads its inputs without regard to case.
 * @param {string} where
 * @param {Set<string>} names
 * @param {string} name
 */
function addOnce(where, names, name) {
  if (names.has(name.toLowerCase())) throw new Error(`${where} gives ${name.slice(0, 100)} twice. Keep one.`);
  names.add(name.toLowerCase());
}
