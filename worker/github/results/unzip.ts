// Reads a zip from its directory, since a reader that streams takes a zip inside it for the next entry.
import { crc32, inflateRawSync } from "node:zlib";

const [HEADER, RECORD, END] = ["PK\x03\x04", "PK\x01\x02", "PK\x05\x06"];
const [END_64, LOCATOR_64] = ["PK\x06\x06", "PK\x06\x07"];
const [STORED, DEFLATED] = [0, 8];
// In a zip of the 64-bit kind, this stands for a number that is kept elsewhere.
const ELSEWHERE = 0xffff_ffff;

interface Entry {
  isFolder: boolean;
  /** Null if it has a password. */
  method: number | null;
  checksum: number;
  listedSize: number;
  packed: Buffer;
}

interface Unpacked {
  files: Buffer[];
  /** Why `files` are not all that it holds. */
  leftOut: "too large" | "unreadable" | null;
}

/** The smallest files first, up to `mostBytes` in all. Null if the zip is damaged. */
export function unzip(zip: Buffer, mostBytes: number): Unpacked | null {
  const unpacked: Unpacked = { files: [], leftOut: null };
  let limits = mostBytes;
  try {
    for (const entry of entriesIn(zip).sort((a, b) => a.listedSize - b.listedSize)) {
      if (entry.method !== STORED && entry.method !== DEFLATED) {
        unpacked.leftOut = "unreadable";
        continue;
      }
      const bytes = unpack(entry, limits);
      if (!bytes) return { ...unpacked, leftOut: "too large" };
      if (crc32(bytes) !== entry.checksum) return null;
      limits -= bytes.length;
      if (!entry.isFolder || bytes.length > 0) unpacked.files.push(bytes);
    }
  } catch {
    // A number that points outside the zip, or data that does not inflate.
    return null;
  }
  return unpacked;
}

/** Null if it needs more room. The listed size is not trusted. */
function unpack({ method, packed }: Entry, limits: number): Buffer | null {
  try {
    const bytes = method === STORED ? packed : inflateRawSync(packed, { maxOutputLength: limits + 1 });
    return bytes.length > limits ? null : bytes;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return null;
    throw error;
  }
}

/** By its size, since some writers give no offset for it. */
function directoryOf(zip: Buffer) {
  const end = signed(zip, zip.lastIndexOf(END), END);
  if (!isSigned(zip, end - 20, LOCATOR_64))
    return { start: end - zip.readUInt32LE(end + 12), count: zip.readUInt16LE(end + 10) };
  const end64 = signed(zip, read64(zip, end - 12), END_64);
  return { start: end64 - read64(zip, end64 + 40), count: read64(zip, end64 + 32) };
}

function entriesIn(zip: Buffer): Entry[] {
  const { start, count } = directoryOf(zip);
  const entries = [];
  for (let at = start; isSigned(zip, at, RECORD);) {
    const nameEnd = at + 46 + zip.readUInt16LE(at + 28);
    const extraEnd = nameEnd + zip.readUInt16LE(at + 30);
    entries.push(entryAt(zip, at, zip.subarray(nameEnd, extraEnd), zip[nameEnd - 1] === "/".charCodeAt(0)));
    at = extraEnd + zip.readUInt16LE(at + 32);
  }
  if (entries.length !== count) throw new Error("The directory is not as long as the zip says.");
  if (entries.reduce((sum, { packed }) => sum + packed.length, 0) > zip.length)
    throw new Error("Entries overlap.");
  return entries;
}

function entryAt(zip: Buffer, record: number, extra: Buffer, isFolder: boolean): Entry {
  let wide = wideNumbersIn(extra);
  const numberAt = (offset: number) => {
    const narrow = zip.readUInt32LE(record + offset);
    return narrow === ELSEWHERE ? read64(extra, (wide += 8) - 8) : narrow;
  };
  const [listedSize, packedSize, header] = [numberAt(24), numberAt(20), signed(zip, numberAt(42), HEADER)];
  const methodAt = (flags: number) => (zip.readUInt16LE(flags) & 1 ? null : zip.readUInt16LE(flags + 2));
  const method = methodAt(record + 8);
  if (method !== methodAt(header + 6)) throw new Error("The entry and its record disagree.");
  const start = header + 30 + zip.readUInt16LE(header + 26) + zip.readUInt16LE(header + 28);
  const checksum = zip.readUInt32LE(record + 16);
  return { isFolder, method, checksum, listedSize, packed: zip.subarray(start, start + packedSize) };
}

/** Where they begin, among a record's extra fields. */
function wideNumbersIn(extra: Buffer): number {
  let at = 0;
  while (at + 4 <= extra.length && extra.readUInt16LE(at) !== 1) at += 4 + extra.readUInt16LE(at + 2);
  return at + 4;
}

const read64 = (bytes: Buffer, at: number) => Number(bytes.readBigUInt64LE(at));
const isSigned = (zip: Buffer, at: number, signature: string) =>
  at >= 0 && zip.toString("latin1", at, at + signature.length) === signature;

function signed(zip: Buffer, at: number, signature: string): number {
  if (!isSigned(zip, at, signature)) throw new Error("A signature is missing.");
  return at;
}
