// Keeps what was typed through a reload or a new log-in, until the tab is closed.
// A browser may forbid storage, or have no room in it. Then the copy in memory still lasts until a reload.
const memory = new Map<string, unknown>();

function unlessUnavailable<Result>(use: (storage: Storage) => Result): Result | null {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export const tabStorage = {
  get(name: string): unknown {
    return (
      memory.get(name) ?? unlessUnavailable((storage): unknown => JSON.parse(storage.getItem(name) ?? "null"))
    );
  },
  set(name: string, value: unknown): void {
    memory.set(name, value);
    unlessUnavailable((storage) => {
      storage.setItem(name, JSON.stringify(value));
    });
  },
  remove(name: string): void {
    memory.delete(name);
    unlessUnavailable((storage) => {
      storage.removeItem(name);
    });
  },
  clear(): void {
    memory.clear();
    unlessUnavailable((storage) => {
      storage.clear();
    });
  },
};

/** What one caller typed is not shown to the next. */
export function reserveTabStorageFor(caller: string): void {
  if (tabStorage.get("caller") !== caller) tabStorage.clear();
  tabStorage.set("caller", caller);
}

// `crypto.randomUUID` exists only on HTTPS pages.
export const newId = () => Array.from(crypto.getRandomValues(new Uint32Array(4))).join("-");
