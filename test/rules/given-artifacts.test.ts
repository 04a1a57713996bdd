import { firstEnds, follow, late, NOTHING_SAID, rerunEnds } from "./given-story.ts";
import {
  collected,
  fails,
  given,
  report,
  running,
  saying,
  seen,
  step,
  stories,
  succeeds,
  tell,
  TIMED_OUT,
  wait,
} from "./story.ts";

const ALL_GOOD = collected({ ...NOTHING_SAID, results: { message: "All good", outputs: { b: 2 } } });
const BROKEN = { message: "Broken", outputs: { a: 1 } };
const EXPLAINED = { view: { errors: [saying(/failed: Broken$/)], outputs: { a: 1 } } };
const WITH_ARTIFACT = given(step("main", { resultArtifact: "r" }));

const FIRST_ARTIFACT = collected({
  ...NOTHING_SAID,
  results: { outputs: { a: 1, b: 1 } },
  earlierAttempt: 1,
});
const ONLY_THE_FIRST = [
  WITH_ARTIFACT,
  TIMED_OUT,
  late(null, { outputs: { a: 2 } }),
  follow(),
  rerunEnds,
  FIRST_ARTIFACT,
];

const UPLOADED_AND_FAILED = [
  WITH_ARTIFACT,
  running(),
  report(null, { outputs: { reported: 1, both: "reported" } }),
  seen({ conclusion: "success" }),
  collected({
    ...NOTHING_SAID,
    status: "failed",
    results: { outputs: { image: 1.1, both: "uploaded" }, spelled: { image: "1.10" } },
  }),
];

test("a re-run inherits the outputs that were reported, and not those of another attempt's artifact", () => {
  expect(tell(UPLOADED_AND_FAILED).view.outputs).toEqual({ reported: 1, both: "uploaded", image: 1.1 });
  const { state, view } = tell(UPLOADED_AND_FAILED, follow(), rerunEnds, ALL_GOOD);
  expect([state, view.outputs]).toEqual(["succeeded", { reported: 1, both: "reported", b: 2 }]);
});

stories("an earlier attempt's artifact", [
  [
    "outranks what its own attempt reported",
    [
      WITH_ARTIFACT,
      TIMED_OUT,
      late(null, { outputs: { a: 0 } }, 1),
      follow(),
      rerunEnds,
      FIRST_ARTIFACT,
      wait(1500),
      FIRST_ARTIFACT,
      wait(1500),
      FIRST_ARTIFACT,
    ],
    { state: "succeeded", view: { outputs: { a: 1 } } },
  ],
  ["is not taken at once", ONLY_THE_FIRST, { waiting: saying(/to list artifact/) }],
  [
    "then gives way to what the re-run reported, and is told",
    [ONLY_THE_FIRST, wait(1500), FIRST_ARTIFACT, wait(1500), FIRST_ARTIFACT],
    { view: { outputs: { a: 2, b: 1 }, warnings: [saying(/earlier attempt/)] } },
  ],
]);

stories("a failure keeps its own message and results", [
  ["beside an artifact's", [WITH_ARTIFACT, succeeds(), report("failed", BROKEN), ALL_GOOD], EXPLAINED],
  [
    "whose other results count",
    [WITH_ARTIFACT, succeeds(), report("failed", BROKEN), ALL_GOOD],
    { view: { outputs: { b: 2 } } },
  ],
  [
    "and an artifact's failure is not explained by an earlier report",
    [
      WITH_ARTIFACT,
      running(),
      report("failed", { message: "Early" }),
      follow(),
      firstEnds,
      collected({ ...NOTHING_SAID, status: "failed", results: BROKEN }),
    ],
    EXPLAINED,
  ],
  [
    "in a given run",
    [WITH_ARTIFACT, TIMED_OUT, follow(), rerunEnds, late("failed", BROKEN), ALL_GOOD],
    EXPLAINED,
  ],
  [
    "beside a later report's",
    [fails(), late("failed", BROKEN), late("succeeded", { message: "Fine" }), follow(), rerunEnds],
    EXPLAINED,
  ],
]);
