import { hash, timingSafeEqual } from "node:crypto";

export const sha256 = (text: string): string => hash("sha256", text);

/** Compares in constant time, whatever the two lengths. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(a)), Buffer.from(sha256(b)));
}

/** For `JSON.stringify`, so that the order in which keys were written does not change a digest. */
export function withSortedKeys(_: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
