import { crc32 } from "node:zlib";
import { Unzip, UnzipInflate } from "fflate";
import { salvageReport, withSpellings } from "#shared/schemas/report";
import { LIMITS } from "#shared/task/basics/limits";
import type { ArtifactReading } from "#shared/task/facts";
import { decodeText } from "#shared/text/decode";
import { Unavailable } from "../client/errors.ts";

type Read = Extract<ArtifactReading, { kind: "read" }>;

export const TOO_LARGE = "it is larger than 256 KiB";
// Deflate expands at most about a thousandfold, so a bomb is noticed within a megabyte.
const UNZIP_STEP = 1024;
const [END_OF_ZIP, END_BYTES, START_OFFSET] = ["PK\x05\x06", 22, 16];
const [RECORD, RECORD_BYTES, CHECKSUM_OFFSET] = ["PK\x01\x02", 46, 16];

/** It is there, and holds no result. That is told, and GitHub's verdict stands. */
export function unusable(name: string, why: string): Read {
  const problems = [`Artifact "${name}" could not be read: ${why}.`];
  return { kind: "read", status: null, results: {}, problems, warnings: [] };
}

/** Reads a download, zipped or raw. It throws if that did not arrive whole, since the rest could say `failed`. */
export function readResultFile(name: string, download: Buffer, listedSize: number | null): Read {
  const zipped = download.subarray(0, 2).toString() === "PK";
  const files = zipped ? unzip(download) : [download];
  if (files === null || files.some(({ length }) => length > LIMITS.resultBytes))
    return unusable(name, TOO_LARGE);

  const readings = files.flatMap((file) => readJsonFile(name, file) ?? []);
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
export const saysFailed = ({ status }: Read) => status === "failed" || status === "timed_out";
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

/** Null if it unpacks to too much. */
function unzip(zip: Buffer): Buffer[] | null {
  if (!zip.subarray(0, END_OF_ZIP.length - END_BYTES).includes(END_OF_ZIP)) throw damaged();
  const entries: { name: string; chunks: Uint8Array[] }[] = [];
  let size = 0;
  const reader = new Unzip((file) => {
    const chunks: Uint8Array[] = [];
    entries.push({ name: file.name, chunks });
    file.ondata = (error, chunk) => {
      if (error) throw error;
      chunks.push(chunk);
      size += chunk.length;
    };
    file.start();
  });
  reader.register(UnzipInflate);
  try {
    for (let at = 0; at < zip.length && size <= LIMITS.resultBytes; at += UNZIP_STEP) {
      reader.push(zip.subarray(at, at + UNZIP_STEP), at + UNZIP_STEP >= zip.length);
    }
  } catch {
    throw damaged();
  }
  if (size > LIMITS.resultBytes) return null;

  // The reader itself checks no checksum, and passes over an entry whose header is damaged.
  const unpacked = entries.map(({ name, chunks }) => ({ name, bytes: Buffer.concat(chunks) }));
  const listed = checksumsIn(zip);
  if (listed.length !== unpacked.length || unpacked.some(({ bytes }) => !listed.includes(crc32(bytes))))
    throw damaged();
  return unpacked
    .filter(({ name, bytes }) => !name.endsWith("/") || bytes.length > 0)
    .map(({ bytes }) => bytes);
}

/** From the directory at the zip's end, which has a record for each entry. */
function checksumsIn(zip: Buffer): number[] {
  const checksums = [];
  // Where it begins, unless the zip is of the 64-bit kind, which has all ones there.
  const start = zip.readUInt32LE(zip.lastIndexOf(END_OF_ZIP) + START_OFFSET);
  for (
    let at = zip.indexOf(RECORD, start < zip.length ? start : 0);
    at >= 0 && at + RECORD_BYTES <= zip.length;
    at = zip.indexOf(RECORD, at + RECORD_BYTES)
  )
    checksums.push(zip.readUInt32LE(at + CHECKSUM_OFFSET));
  return checksums;
}
