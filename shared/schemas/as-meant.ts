import { secondsIn } from "../text/duration.ts";

interface Shape {
  type?: string | string[];
  items?: Shape;
  properties?: Record<string, Shape>;
  additionalProperties?: Shape | boolean;
}

/**
 * What people write where it can mean only one thing: one name for a list, a quoted number, an empty heading.
 * An empty `sha` or `notify` is more likely an unset variable, and stays a mistake.
 */
export function asMeant(shape: Shape, value: unknown, name = ""): unknown {
  const { type, items, properties = {}, additionalProperties: others } = shape;
  if (typeof value === "string") {
    if (type === "array" && items?.type === "string") return [value];
    if (type === "boolean" && /^(true|false)$/i.test(value)) return value.toLowerCase() === "true";
    if (type !== "number" && type !== "integer") return value;
    return (name.endsWith("_seconds") || /^\d+$/.test(value) ? secondsIn(value) : null) ?? value;
  }
  if (Array.isArray(value)) return items ? value.map((item) => asMeant(items, item)) : value;
  if (typeof value !== "object" || value === null) return value;

  const fields = Object.entries(value).flatMap(([key, field]: [string, unknown]) => {
    const inner = Object.hasOwn(properties, key) ? properties[key] : others;
    if (typeof inner !== "object") return [[key, field]];
    return field === null && (key === "inputs" || key === "needs") ? [] : [[key, asMeant(inner, field, key)]];
  });
  return Object.fromEntries(fields) as unknown;
}
