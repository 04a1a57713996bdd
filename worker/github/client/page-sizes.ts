import { Memo } from "./memo.ts";

// One failure may be chance, so the largest size gets a second try.
const SIZES = [100, 100, 30, 10] as const;
export const FULL_PAGE = SIZES[0];
const REMEMBERED_MS = 600_000;

/** A large page may time out with 502 where a smaller one works, so each failure of a listing changes its size. */
export class PageSizes {
  readonly #failures = new Memo<{ count: number }>(REMEMBERED_MS);

  async for(listing: string) {
    const failures = await this.#failures.get(listing, () => Promise.resolve({ count: 0 }));
    const { count } = failures;
    const size = SIZES[count % SIZES.length] ?? FULL_PAGE;
    return {
      size,
      // Set the count instead of raising it, so that readers who shared one failed request count one failure.
      failed: () => (failures.count = count + 1),
      worked: () => (failures.count = size === FULL_PAGE ? 0 : count),
    };
  }
}
