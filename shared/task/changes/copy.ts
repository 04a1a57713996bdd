/** A deep copy of plain JSON. `structuredClone` is several times slower. */
export function copyOf<Value>(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf) as Value;
  const copy = { ...value };
  for (const key in copy) copy[key] = copyOf(copy[key]);
  return copy;
}

/** Deep equality of plain JSON, with keys in the same order. `isDeepStrictEqual` is several times slower. */
export function isCopyOf(one: unknown, other: unknown): boolean {
  if (one === other) return true;
  if (typeof one !== "object" || typeof other !== "object" || one === null || other === null) return false;
  if (Array.isArray(one) || Array.isArray(other)) {
    return (
      Array.isArray(one) &&
      Array.isArray(other) &&
      one.length === other.length &&
      one.every((item, position) => isCopyOf(item, other[position]))
    );
  }
  const [ours, theirs] = [one as Record<string, unknown>, other as Record<string, unknown>];
  const keys = Object.keys(theirs);
  let position = 0;
  for (const key in ours) {
    if (key !== keys[position] || !isCopyOf(ours[key], theirs[key])) return false;
    position += 1;
  }
  return position === keys.length;
}
