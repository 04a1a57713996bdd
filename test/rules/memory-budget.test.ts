import { NoMemory, Reservation } from "#shared/memory-budget";

const MIB = 1024 * 1024;

function hasRoom(heldMib, wantedMib, { areEvictable = false } = {}) {
  const all = [...heldMib, wantedMib].map(() => new Reservation());
  heldMib.forEach((size, position) => {
    all[position].resize(size * MIB);
    if (areEvictable) all[position].setEvictable(() => all[position].release());
  });
  try {
    all.at(-1).resize(wantedMib * MIB);
    return true;
  } catch (error) {
    expect(error).toBeInstanceOf(NoMemory);
    return false;
  } finally {
    for (const reservation of all) reservation.release();
  }
}

test.each([
  ["large ones share 128 MiB", [100], 28, true],
  ["a large one cannot pass that", [100], 29, false],
  ["a large one alone may be any size", [1], 300, true],
  ["small ones have room when large ones have none", [128], 4, true],
  ["small ones have room beside one that is over the limit", [300], 4, true],
  ["small ones have a limit too", [128, ...Array(16).fill(4)], 1, false],
])("%s", (_, held, wanted, expected) => {
  expect(hasRoom(held, wanted)).toBe(expected);
});

test("what is only kept in case gives way", () => {
  expect(hasRoom([60, 60], 100, { areEvictable: true })).toBe(true);
});
