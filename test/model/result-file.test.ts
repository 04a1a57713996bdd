import { strToU8, zipSync } from "fflate";
import { readResultFile } from "#worker/github/results/result-file";

const json = (value) => strToU8(JSON.stringify(value));
const read = (bytes, listedSize = bytes.length) => readResultFile("result", Buffer.from(bytes), listedSize);
const deep = JSON.parse(`${"[".repeat(40)}${"]".repeat(40)}`);

test.each([
  ["an unknown key", json({ status: "failed", summary: "x" }), 0, 1],
  ["a field of the wrong type", json({ status: "failed", errors: "boom", applied_count: "1" }), 2, 0],
  ["a field that is null", json({ status: "failed", outputs: null }), 0, 0],
  ["outputs that nest too deep", json({ status: "failed", outputs: { deep } }), 1, 0],
  ["a long message", json({ status: "failed", message: "x".repeat(5000) }), 0, 0],
  ["job.status for its status", json({ status: "failure" }), 0, 0],
  ["PowerShell's capitals", json({ Status: "Failed " }), 0, 0],
  ["false for its status", json({ status: false }), 0, 0],
  ["a code page", Buffer.from('{"status":"failed","message":"Zürich"}', "latin1"), 0, 1],
  [
    "another file beside it",
    zipSync({ "plan.txt": strToU8("hi"), "r.json": json({ status: "failed" }) }),
    0,
    1,
  ],
  [
    "another result beside it",
    zipSync({ a: json({ status: "succeeded" }), b: json({ status: "failed" }) }),
    0,
    1,
  ],
])("an artifact with %s still says failed", (_, bytes, problems, warnings) => {
  const reading = read(bytes);
  expect([reading.status, reading.problems.length, reading.warnings.length]).toEqual([
    "failed",
    problems,
    warnings,
  ]);
});

test.each([
  [
    { status: "success", outputs: { a: 1 } },
    { status: "succeeded", results: { outputs: { a: 1 } }, problems: [] },
  ],
  [
    { status: "deployed", outputs: { a: 1 } },
    {
      status: null,
      results: { outputs: { a: 1 } },
      problems: [expect.stringContaining("status must be one of")],
    },
  ],
  [[], { status: null, results: {}, problems: [expect.stringContaining("JSON object")] }],
])("%j is read as far as it goes", (body, reading) => {
  expect(read(json(body))).toMatchObject(reading);
});

test.each([
  ["a zip cut short", zipSync({ a: json({ status: "failed" }) }).subarray(0, 40), 40],
  ["JSON cut short", strToU8('{"status":'), 19],
  ["a proxy's JSON", json({ message: "Service Unavailable" }), 19],
  ["a proxy's words", strToU8("upstream connect error"), 19],
  ["nothing", new Uint8Array(), 19],
  ["a proxy's page", strToU8("<html>Sign in</html>"), 19],
])("a download that is %s is trouble, and no reading", (_, bytes, listedSize) => {
  expect(() => read(bytes, listedSize)).toThrow(/damaged/);
});
