import { salvageReport, withSpellings } from "#shared/schemas/report";
import type { ArtifactReading } from "#shared/task/changes/facts";
import { isFailing } from "#shared/task/runs/results";
import { LIMITS } from "#shared/task/state/limits";
import { decodeText } from "#shared/text/decode";
import { Unavailable } from "../client/errors.ts";
import { unzip } from "./unzip.ts";

type Read = Extract<ArtifactReading, { kind: "read" }>;

export const TOO_LARGE = "it is larger than 256 KiB";
const NOT_DEFLATED = "its zip has a password, or is packed otherwise than by deflate";

/** The artifact exists but holds no result. That is reported in `errors`, and GitHub's verdict stands. */
export function unusable(name: string, why: string): Read {
  const problems = [`Artifact "${name}" could not be read: ${why}.`];
  return { kind: "read", status: null, results: {}, problems, warnings: [] };
}

/** Reads a download, zipped or raw. It throws if that did not arrive whole, since the rest could say `failed`. */
export function readResultFile(name: string, download: Buffer, listedSize: number | null): Read {
  const zipped = download.subarray(0, 2).toString() === "PK";
  if (!zipped && download.length > LIMITS.resultBytes) return unusable(name, TOO_LARGE);
  const unpacked = zipped ? unzip(download, LIMITS.resultBytes) : { files: [download], leftOut: null };
  if (!unpacked) throw damaged();
  const { files, leftOut } = unpacked;

  const readings = files.flatMap((file) => readJsonFile(name, file) ?? []);
  if (leftOut !== null) {
    const failure = readings.find(saysFailed);
    const whole = unusable(name, leftOut === "too large" ? TOO_LARGE : NOT_DEFLATED);
    return failure ? { ...failure, problems: [...whole.problems, ...failure.problems] } : whole;
  }
  const chosen = readings.length === 1 ? readings[0] : readings.find(saysFailed);
  if (files.length !== 1) {
    const count = `it holds ${files.length} files, and must hold one`;
    if (!chosen) return unusable(name, count);
    return { ...chosen, warnings: [`Artifact "${name}" was read, although ${count}.`, ...chosen.warnings] };
  }
  // A proxy's page, or part of a result, rather than what was uploaded.
  const isOtherThanListed = !zipped && download.length !== (listedSize ?? download.length);
  if (isOtherThanListed && !(chosen && isPlainlyAResult(chosen))) throw damaged();
  return chosen ?? unusable(name, "it is not JSON");
}

const isPlainlyAResult = ({ status, results }: Read) =>
  status !== null || "outputs" in results || "actions" in results;
export const saysFailed = ({ status }: Read) => isFailing(status);
const damaged = () => new Unavailable("The artifact arrived damaged.");

function readJsonFile(name: string, bytes: Buffer): Read | null {
  const warnings: string[] = [];
  let text, body: unknown;
  try {
    text = decodeText(bytes);
  } catch {
    // In any code page, the status is plain ASCII.
    text = bytes.toString();
    warnings.push("is not UTF-8, so some of its characters are lost");
  }
  try {
    body = JSON.parse(text);
  } catch {
    return null;
  }
  const { status, results, unknown, invalid } = salvageReport(body);
  const told = (sentences: string[]) => sentences.map((sentence) => `Artifact "${name}" ${sentence}.`);
  return {
    kind: "read",
    status,
    results: withSpellings(results, text),
    problems: told(invalid.map((mistake) => `could not be read whole: ${mistake}`)),
    warnings: told([...warnings, ...unknown.map((what) => `has ${what}`)]),
  };
}
