import { distance } from "fastest-levenshtein";

/** The name that was probably meant: the same but for its case or separators, or a letter or two. */
export function similarTo(typed: string, names: string[]): string | undefined {
  if (typed.length > 300) return undefined;
  const plain = (name: string) => name.toLowerCase().replace(/[-_ ]/g, "");
  const [nearest] = names
    .map((name) => ({ name, apart: distance(plain(typed), plain(name)) }))
    .sort((a, b) => a.apart - b.apart);
  return nearest && nearest.apart <= Math.min(2, Math.floor((typed.length - 1) / 2))
    ? nearest.name
    : undefined;
}

/** A question to put after a sentence that has no full stop yet. Empty if no name is similar. */
export function didYouMean(typed: string, names: string[]): string {
  const meant = similarTo(typed, names);
  return meant === undefined ? "" : `. Did you mean "${meant}"?`;
}
