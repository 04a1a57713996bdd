import { strToU8, Zip, ZipPassThrough, zipSync } from "fflate";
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

/** As a writer that cannot seek makes it: an entry's sizes follow its data. */
function streamed(files) {
  const chunks = [];
  const zip = new Zip((_, chunk) => chunks.push(chunk));
  for (const [name, bytes] of Object.entries(files)) {
    const entry = new ZipPassThrough(name);
    zip.add(entry);
    entry.push(bytes, true);
  }
  zip.end();
  return Buffer.concat(chunks);
}

const FAILED = json({ status: "failed" });
const LOG = new Uint8Array(400_000);

/** With its packed size in an extra field, and its directory's size in a second end record. */
function of64Bits() {
  const wide = (number) => Buffer.from(BigUint64Array.of(BigInt(number)).buffer);
  const zip = Buffer.from(zipSync({ a: [FAILED, { level: 0, extra: { 9: wide(FAILED.length) } }] }));
  const [record, end] = ["PK\x01\x02", "PK\x05\x06"].map((signature) => zip.indexOf(signature));
  // The library will not write that field under its own id.
  zip.writeUInt16LE(1, record + 47);
  zip.fill(0xff, record + 20, record + 24).fill(0xff, end + 8, end + 20);
  const end64 = [Buffer.from("PK\x06\x06"), Buffer.alloc(20), ...[1, 1, end - record, record].map(wide)];
  const locator = [Buffer.from("PK\x06\x07\0\0\0\0"), wide(end), Buffer.alloc(4)];
  return Buffer.concat([zip.subarray(0, end), ...end64, ...locator, zip.subarray(end)]);
}

function packedBy(method) {
  const zip = Buffer.from(zipSync({ a: FAILED }));
  for (const at of [8, zip.indexOf("PK\x01\x02") + 10]) zip.writeUInt16LE(method, at);
  return zip;
}

test.each([
  [
    "another zip beside the result",
    streamed({ "plan.zip": streamed({ x: json(1) }), r: FAILED }),
    "failed",
    [],
  ],
  ["a large log beside a failure", zipSync({ log: LOG, r: FAILED }), "failed", [/larger than/]],
  [
    "a large file beside a success",
    zipSync({ log: LOG, r: json({ status: "success" }) }),
    null,
    [/larger than/],
  ],
  ["64-bit numbers", of64Bits(), "failed", []],
  ["bzip2 for its method", packedBy(12), null, [/otherwise than by deflate/]],
])("a zip with %s is not taken for damaged", (_, zip, status, problems) => {
  expect(read(zip)).toMatchObject({
    status,
    problems: problems.map((words) => expect.stringMatching(words)),
  });
});
