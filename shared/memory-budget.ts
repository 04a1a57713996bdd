// A task can hold tens of megabytes of outputs, and each reply or notification that shows it needs a few times that in
// memory. So whatever is put together for sending reserves its size here first, and the limits are for the whole process.

const MIB = 1024 * 1024;

// Small reservations have a limit of their own, so that large ones cannot crowd them out.
const SMALL = 4 * MIB;
const LIMITS = { small: 64 * MIB, large: 128 * MIB };

export class NoMemory extends Error {
  constructor() {
    super("This process is sending too many large bodies at once.");
  }
}

const totals = { small: 0, large: 0 };
const evictable = new Map<Reservation, () => void>();
const kindOf = (bytes: number) => (bytes > SMALL ? "large" : "small");

export class Reservation {
  #bytes = 0;

  /** Throws `NoMemory` if there is no room. A single large one always has room, so that any task can be read. */
  resize(bytes: number): void {
    const kind = kindOf(bytes);
    const others = () => totals[kind] - (kindOf(this.#bytes) === kind ? this.#bytes : 0);
    const fits = () => bytes <= this.#bytes || others() === 0 || others() + bytes <= LIMITS[kind];
    for (const evict of evictable.values()) {
      if (fits()) break;
      evict();
    }
    if (!fits()) throw new NoMemory();

    totals[kindOf(this.#bytes)] -= this.#bytes;
    totals[kind] += bytes;
    this.#bytes = bytes;
  }

  grow(bytes: number): void {
    this.resize(this.#bytes + bytes);
  }

  release(): void {
    evictable.delete(this);
    this.resize(0);
  }

  /** For what is only kept in case it is wanted again. `evict` must release it. Null takes that back. */
  setEvictable(evict: (() => void) | null): void {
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
