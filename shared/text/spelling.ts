// JSON.parse makes 1.1 of version 1.10, and rounds a long id.

const MAY_CHANGE = /\d[.eE]\d|\d[eE][+-]|\d{16}|-0/;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Parses valid JSON with each number as a string: `mark`, and then its spelling. Undefined if none could change. */
export function parseSpelled(json: string, mark = ""): unknown {
  if (!MAY_CHANGE.test(json)) return undefined;
  return JSON.parse(json.replace(TOKEN, (token) => (token.startsWith('"') ? token : `"${mark}${token}"`)));
}
