import { Unavailable } from "./errors.ts";
import type { GitHub, ReadOptions } from "./github.ts";
import { FULL_PAGE } from "./page-sizes.ts";
import type { Call } from "./transport.ts";

export interface Page<Item> {
  items: Item[];
  /** How many the whole listing has, where GitHub says. */
  total?: number;
}

interface Listing<Item> {
  call: Call;
  project: (data: unknown) => Page<Item>;
  /** Asked after each full page. */
  isEnough?: (items: Item[], pages: number) => boolean;
  /** Further parameters that spare GitHub work, for when a full page has proved too much. */
  lighter?: Call["params"];
}

export interface Listed<Item> {
  items: Item[];
  /** When the first request began. */
  askedAt: number;
  /** Nothing is left, by GitHub's own count too. */
  whole: boolean;
}

/** Reads a listing from its start. Null means 404. */
export async function readPages<Item>(
  github: GitHub,
  repository: string,
  { call, project, isEnough, lighter }: Listing<Item>,
  options: ReadOptions,
): Promise<Listed<Item> | null> {
  const sizing = await github.pageSizes.for(JSON.stringify([repository, call]));
  const params = { ...call.params, ...(sizing.size < FULL_PAGE && lighter), per_page: sizing.size };
  const items: Item[] = [];
  let askedAt = Infinity;
  for (let page = 1; ; page += 1) {
    // A later page that was asked for before the first could leave a gap between them, so it is never shared.
    const read = await github
      .read(repository, { ...call, params: { ...params, page } }, project, { ...options, alone: page > 1 })
      .catch((error: unknown) => {
        if (error instanceof Unavailable && !error.neverConnected) sizing.failed();
        throw error;
      });
    if (!read) return null;
    askedAt = Math.min(askedAt, read.askedAt);
    items.push(...read.value.items);
    const last = read.value.items.length < sizing.size;
    if (last || isEnough?.(items, page)) {
      sizing.worked();
      return { items, askedAt, whole: last && items.length >= (read.value.total ?? 0) };
    }
  }
}
