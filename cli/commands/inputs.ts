import { readFileSync } from "node:fs";
import { decodeText } from "#shared/text/decode";
import { messageOf } from "#shared/text/message-of";
import { UsageError } from "../exit.ts";

export interface InputFlags {
  rawField?: string[];
  field?: string[];
}

/** As in `gh workflow run`: `-f` takes its value as it is, and `-F` reads one that starts with `@` from a file. */
export function inputsFrom({ rawField = [], field = [] }: InputFlags): [string, string][] {
  const split = (pair: string): [string, string] => {
    const at = pair.indexOf("=");
    if (at < 1) throw new UsageError(`An input is written key=value, not ${JSON.stringify(pair)}.`);
    return [pair.slice(0, at), pair.slice(at + 1)];
  };
  const fromFile = (path: string) => {
    try {
      return decodeText(readFileSync(path === "-" ? 0 : path));
    } catch (error) {
      throw new UsageError(`${path}: ${messageOf(error)}`);
    }
  };
  return [
    ...rawField.map(split),
    ...field
      .map(split)
      .map(([name, value]): [string, string] => [
        name,
        value.startsWith("@") ? fromFile(value.slice(1)) : value,
      ]),
  ];
}
