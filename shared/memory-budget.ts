// A task can hold tens of megabytes of outputs, and each reply or notification that shows it needs a few times that in
// memory. So whatever is put together for sending reserves its size here first. The limits are for the whole process.
import { getHeapStatistics } from "node:v8";

const MIB = 1024 * 1024;
const SMALL = 4 * MIB;
const LARGEST = getHeapStatistics().heap_size_limit / 2;

/** There is no room at the moment. */
export class NoMemory extends Error {
  constructor() {
    super("This process is sending too many large bodies at once.");
  }
}

/** There will never be room in this process. */
export class TooLargeForHeap extends Error {
  constructor() {
    super(
      "The task's results are too large for this process's heap. An operator can raise it with --max-old-space-size in NODE_OPTIONS.",
    );
  }
}

const poolOf = (limit: number) => ({ limit, total: 0, evictable: new Map<Reservation, () => void>() });
// Small reservations have a pool of their own, so that large ones cannot crowd them out.
const [small, large] = [poolOf(64 * MIB), poolOf(128 * MIB)];
const poolFor = (bytes: number) => (bytes > SMALL ? large : small);

export class Reservation {
  #bytes = 0;

  get isSmall(): boolean {
    return this.#bytes <= SMALL;
  }

  /** Throws if there is no room. One that is alone in its pool may pass the limit, so that a huge task can be read. */
  resize(bytes: number): void {
    if (bytes > LARGEST) throw new TooLargeForHeap();
    const [from, to] = [poolFor(this.#bytes), poolFor(bytes)];
    const others = () => to.total - (from === to ? this.#bytes : 0);
    const fits = () => bytes <= this.#bytes || others() === 0 || others() + bytes <= to.limit;
    for (const [other, evict] of to.evictable) {
      if (fits()) break;
      evict();
      other.release();
    }
    if (!fits()) throw new NoMemory();

    from.total -= this.#bytes;
    to.total += bytes;
    this.#bytes = bytes;
  }

  grow(bytes: number): void {
    this.resize(this.#bytes + bytes);
  }

  release(): void {
    this.setEvictable(null);
    this.resize(0);
  }

  /** Lets another reservation take its room, after calling `evict`. Null takes that back. */
  setEvictable(evict: (() => void) | null): void {
    const { evictable } = poolFor(this.#bytes);
    if (evict) evictable.set(this, evict);
    else evictable.delete(this);
  }
}

export async function withReservation<Value>(
  act: (reservation: Reservation) => Promise<Value>,
): Promise<Value> {
  const reservation = new Reservation();
  try {
    return await act(reservation);
  } finally {
    reservation.release();
  }
}
