import fc from "fast-check";
import { copyOf, isCopyOf } from "#shared/task/changes/copy";
import { SEEDED } from "../model/simulation.ts";

// Few keys and values, so that two often differ in one place only.
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 2 },
    fc.constantFrom(null, 0, "0"),
    fc.array(tie("json"), { maxLength: 2 }),
    fc.dictionary(fc.constantFrom("0", "a"), tie("json")),
  ),
}));

test("two values are copies exactly if they would be stored as the same text", () => {
  const holds = (one, other) =>
    isCopyOf(one, copyOf(one)) && isCopyOf(one, other) === (JSON.stringify(one) === JSON.stringify(other));
  fc.assert(fc.property(json, json, holds), { ...SEEDED, numRuns: 5000 });
});
