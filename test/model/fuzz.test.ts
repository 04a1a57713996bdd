// Whatever our own readers are given, they answer or say why not, and what is written for them reads back.
import fc from "fast-check";
import { strToU8, zipSync } from "fflate";
import { readPath } from "#shared/admission/paths";
import { StartupError } from "#shared/config/environment";
import { parseRedisUrl } from "#shared/config/redis-url";
import { Unavailable } from "#worker/github/client/errors";
import { LogExcerpt } from "#worker/github/results/log-excerpt";
import { readResultFile } from "#worker/github/results/result-file";
import { parseInputs } from "../../action/workflow-inputs.mjs";
import { SEEDED } from "./simulation.ts";

const holds = (...parts) => fc.assert(fc.property(...parts), SEEDED);
const anyText = fc.string({ unit: "grapheme" });
/** Random text seldom gets past a reader's first check, so these are made of its own tokens. */
const soupOf = (...tokens) =>
  fc
    .array(fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...tokens) }, anyText), { maxLength: 25 })
    .map((parts) => parts.join(""));

function outcomeOf(read) {
  try {
    return { value: read() };
  } catch (error) {
    return { error };
  }
}

test("a log reads the same wherever its download is cut, and gives only its own words", () => {
  const stamps = [0, 1, 2, 3].map((second) => `\n2026-01-31T12:00:0${second}.1234567Z `);
  const logs = soupOf(
    ...stamps,
    "\n",
    "\r\n",
    "##[group]Run x",
    "##[endgroup]",
    "##[error]",
    "Post job cleanup.",
    "\u001b[31m",
    "é",
  );
  const step = fc.option(
    fc.record({
      ...{
        startedAt: fc.constant("2026-01-31T12:00:01"),
        completedAt: fc.constantFrom("2026-01-31T12:00:01", "2026-01-31T12:00:02"),
      },
      ...{ hasHeading: fc.boolean(), startedJustBefore: fc.nat(2), startedJustAfter: fc.nat(2) },
    }),
  );
  holds(logs, step, fc.integer({ min: 1, max: 9 }), (log, failed, size) => {
    const bytes = Buffer.from(log);
    const [whole, inPieces] = [new LogExcerpt(failed), new LogExcerpt(failed)];
    whole.add(bytes);
    for (let at = 0; at < bytes.length; at += size) inPieces.add(bytes.subarray(at, at + size));
    const lines = whole.finish();
    expect(inPieces.finish()).toEqual(lines);
    expect(lines.join("")).not.toContain("\u001b[31m");
  });
});

test("an artifact that says failed fails, whatever else it holds", () => {
  holds(
    fc.dictionary(
      fc.oneof(
        fc.constantFrom("outputs", "actions", "errors", "message", "run_id", "applied_count"),
        anyText,
      ),
      fc.jsonValue(),
    ),
    fc.boolean(),
    (others, isZipped) => {
      const json = strToU8(JSON.stringify({ ...others, status: "failed" }));
      const download = Buffer.from(isZipped ? zipSync({ "result.json": json }) : json);
      expect(readResultFile("result", download, download.length).status).toBe("failed");
    },
  );
});

test("a damaged download is never taken for an artifact that has nothing to say", () => {
  const zip = zipSync(
    { "result.json": strToU8('{"status": "failed", "message": "It broke"}') },
    { mtime: "2026-01-01" },
  );
  holds(fc.integer({ min: 2, max: zip.length - 1 }), fc.nat(255), fc.boolean(), (at, byte, isCut) => {
    const download = isCut ? Buffer.from(zip.subarray(0, at)) : Buffer.from(zip).fill(byte, at, at + 1);
    const { value, error } = outcomeOf(() => readResultFile("result", download, zip.length));
    expect(error instanceof Unavailable || value?.status === "failed").toBe(true);
  });
});

test("the Action's inputs read back in each of their forms", () => {
  const given = fc.dictionary(
    fc.stringMatching(/^[a-z][a-z0-9_-]{0,8}$/),
    soupOf("=", ":", '"', "'", "#", " ", "{", "1.10", "<<", "\\"),
    { noNullPrototype: true },
  );
  const lines = (inputs, write) => Object.entries(inputs).map(write).join("\n");
  holds(given, (inputs) => {
    expect(parseInputs(JSON.stringify(inputs))).toEqual(inputs);
    expect(parseInputs(lines(inputs, ([name, value]) => `${name}<<THE-END\n${value}\nTHE-END`))).toEqual(
      inputs,
    );
    expect(
      parseInputs(lines(inputs, ([name, value]) => `${name}: '${value.replaceAll("'", "''")}'`)),
    ).toEqual(inputs);
  });
});

test("any other text gives inputs or a sentence", () => {
  holds(
    soupOf("{", "}", '"a"', "a", ":", ": ", "=", "<<", "END", "\n", ",", "1.10", "-", "|", "__proto__", "\\"),
    (text) => {
      const { value, error } = outcomeOf(() => parseInputs(text));
      if (error) expect([error.name, error.message]).toEqual(["Error", expect.stringMatching(/\.$/)]);
      else expect(Object.values(value)).not.toContain(undefined);
    },
  );
});

test("a from path leads only to a step that is needed, and is that step's whole path", () => {
  const steps = [
    { name: "a" },
    { name: "a.outputs" },
    { name: "a.sha", needs: ["a"] },
    { name: "last", needs: ["a.sha"] },
  ];
  const words = fc.array(fc.constantFrom("a", "a", "outputs", "sha", "run_id", "last", "", "constructor"), {
    maxLength: 4,
  });
  holds(
    fc.oneof(
      words.map((parts) => ["steps", "a", ...parts].join(".")),
      anyText,
    ),
    (path) => {
      const source = readPath(path, steps[3], steps, false);
      if (typeof source === "string") return;
      expect(["a", "a.sha"]).toContain(source.step);
      expect(`steps.${source.step}.${source.field ?? `outputs.${source.key}`}`).toBe(path);
    },
  );
});

test("a Redis URL gives back the login that was encoded in it", () => {
  const secret = soupOf("@", ":", "/", "?", "#", "%").filter(Boolean);
  holds(secret, secret, fc.integer({ min: 1, max: 65_535 }), fc.nat(15), (username, password, port, db) => {
    const url = `redis://${encodeURIComponent(username)}:${encodeURIComponent(password)}@cache:${port}/${db}`;
    expect(parseRedisUrl(url)).toEqual({ username, password, host: "cache", port, db });
  });
});

test("any other is an address, or is refused without being quoted", () => {
  const scheme = fc.constantFrom("redis://", "rediss://", "redis+sentinel://", "redis+unix://", "");
  holds(
    scheme,
    soupOf("host", ":", "@", "/", "?", ",", "6379", "[::1]", "%", "%2F", "hunter2", "="),
    (start, rest) => {
      const { value, error } = outcomeOf(() => parseRedisUrl(start + rest));
      if (error)
        expect([error instanceof StartupError, error.message.includes("hunter2")]).toEqual([true, false]);
      else expect(value.host ?? value.path ?? value.sentinels[0].host).toMatch(/./s);
    },
  );
});
