import { heard, link, MERGED, read } from "./pull-story.ts";
import {
  about,
  accepted,
  fails,
  given,
  report,
  retry,
  running,
  saying,
  seen,
  send,
  sought,
  step,
  stories,
  wait,
} from "./story.ts";

const [A, B, C, MAIN, MERGE] = ["a", "b", "c", "d", "e"].map((digit) => digit.repeat(40));
const HEAD = { path: "pull_request.head_sha", of: "pull_request", field: "head_sha" };
const MERGE_SHA = { path: "pull_request.merge_sha", of: "pull_request", field: "merge_sha" };
const shaOf = (name) => ({ path: `steps.${name}.sha`, of: "step", step: name, field: "sha" });
const outputOf = (name) => ({ path: `steps.${name}.outputs.file`, of: "outputs", step: name, key: "file" });

const takes = (shaFrom) => ({ shaFrom, shaInput: "commit" });
const takesInput = (source) => ({ inputsFrom: { value: source } });
const ON_BRANCH = { ref: "fix" };

const pipeline = (plan, apply, ...more) =>
  given(
    [step("plan", plan), step("apply", { needs: ["plan"], when: "approved", ...apply }), ...more],
    link(),
  );
const runs = (name, id, headSha = MAIN) => [
  about(name),
  running(id),
  report(null, { outputs: { file: "plan.out" } }),
  wait(1),
  seen({ id, headSha, conclusion: "success" }),
];
const at = (headSha, more) => ({ headSha, updatedAt: { [A]: 1000, [B]: 2000, [C]: 3000 }[headSha], ...more });
const approvedAt = (head) => read(at(head), [{ id: head.charCodeAt(0), commitSha: head }]);
const OF_A = [{ id: A.charCodeAt(0), commitSha: A }];
const mergedAt = (head) => heard({ ...MERGED, ...at(head), mergeSha: MERGE });
const plannedAtA = (runSha) => [read(at(A)), runs("plan", "1", runSha), about("apply")];

const REFUSED = { state: "failed", code: "ref_moved", attempt: { calls: 0 } };
const QUIETLY_QUEUED = { phase: "queued", view: { warnings: [] } };

stories("when A was planned, and B is then pushed and approved, a step fails with ref_moved", [
  ...Object.entries({
    "if it takes the plan's commit": [takes(HEAD), takes(shaOf("plan"))],
    "if it takes the plan's commit as an input": [takes(HEAD), takesInput(shaOf("plan"))],
    "if it takes the plan's output": [takes(HEAD), takesInput(outputOf("plan"))],
    "if it takes the unplanned head": [takes(HEAD), takes(HEAD)],
    "if both take the head as an input": [takesInput(HEAD), takesInput(HEAD)],
    "if it runs on the pull request's branch": [takes(HEAD), ON_BRANCH],
    "if the plan named A, and it takes the head": [{ sha: A, shaInput: "commit" }, takes(HEAD)],
    "if the plan had A as an input, and it takes the head": [{ inputs: { commit: A } }, takes(HEAD)],
    "if it names A": [{}, { sha: A, shaInput: "commit" }],
    "if it has A as an input": [{}, { inputs: { commit: A.toUpperCase() } }],
    "if it names a commit of the branch that was never seen": [{}, { ...ON_BRANCH, sha: C }],
  }).map(([name, [plan, apply]]) => [name, [pipeline(plan, apply), plannedAtA(), approvedAt(B)], REFUSED]),
  [
    "if it takes the commit of a plan that ran on the branch",
    [pipeline(ON_BRANCH, takes(shaOf("plan"))), plannedAtA(A), approvedAt(B)],
    REFUSED,
  ],
  [
    "if it takes the merge of B",
    [pipeline(takes(HEAD), { ...takes(MERGE_SHA), when: "merged" }), plannedAtA(), mergedAt(B)],
    REFUSED,
  ],
  [
    "if it was already queued on A's approval",
    [pipeline(takes(HEAD), takes(shaOf("plan"))), plannedAtA(), approvedAt(A), approvedAt(B)],
    REFUSED,
  ],
  [
    "if the plan's output reaches it through another step",
    [
      pipeline(
        takes(HEAD),
        { ...takesInput(outputOf("pack")), needs: ["pack"] },
        step("pack", { needs: ["plan"], ...takesInput(outputOf("plan")) }),
      ),
      [plannedAtA(), runs("pack", "2"), about("apply"), approvedAt(B)],
    ],
    REFUSED,
  ],
  [
    "and says how to plan again",
    [pipeline(takes(HEAD), takes(shaOf("plan"))), plannedAtA(), approvedAt(B)],
    {
      view: {
        warnings: [],
        errors: [
          `apply: Step "plan" ran for ${A}, but pull request #1 is approved at ${B}. Nothing was sent. ` +
            'To plan again, retry "plan" with force and with_dependents, or submit a new task.',
        ],
      },
    },
  ],
  [
    "also on a plain retry",
    [pipeline(takes(HEAD), takes(HEAD)), plannedAtA(), approvedAt(B), retry(), approvedAt(B)],
    REFUSED,
  ],
]);

stories("a step at a gate is queued without a warning", [
  [
    "when what was planned is approved",
    [pipeline(takes(HEAD), takes(shaOf("plan"))), plannedAtA(), approvedAt(A)],
    { ...QUIETLY_QUEUED, attempt: { sha: A } },
  ],
  [
    "when what was planned is merged",
    [pipeline(takes(HEAD), { ...takes(MERGE_SHA), when: "merged" }), plannedAtA(), mergedAt(A)],
    { ...QUIETLY_QUEUED, attempt: { sha: MERGE } },
  ],
  [
    "once the plan has run again",
    [
      [pipeline(takes(HEAD), takes(shaOf("plan"))), plannedAtA(), approvedAt(B), wait(1)],
      [retry({ steps: ["plan"], force: true, withDependents: true }), approvedAt(B)],
      [runs("plan", "2"), about("apply")],
    ],
    { ...QUIETLY_QUEUED, attempt: { sha: B } },
  ],
  [
    "for the approved head, if it runs on the pull request's branch",
    [pipeline({}, ON_BRANCH), plannedAtA(), approvedAt(A)],
    { ...QUIETLY_QUEUED, attempt: { sha: A } },
  ],
  [
    "for any commit, if a fork's branch only has the same name",
    [pipeline({}, ON_BRANCH), read(at(A, { fromFork: true }), [{}]), runs("plan", "1"), about("apply")],
    { ...QUIETLY_QUEUED, shown: { sha: null } },
  ],
  [
    "when the push came before the plan, and was only heard of later",
    [pipeline(), read(at(A)), wait(60_000), runs("plan", "1"), about("apply"), approvedAt(B)],
    QUIETLY_QUEUED,
  ],
  [
    "when the pull request was opened after the earlier step began",
    [
      [pipeline(), runs("plan", "1"), about("apply"), read(at(A, { openedAt: 60_000 }))],
      read(at(B, { openedAt: 60_000 }), [{ commitSha: B }]),
    ],
    QUIETLY_QUEUED,
  ],
]);

const warns = (which) => ({
  view: {
    warnings: [saying(`^apply: The run of "plan" is older than the pull request's ${which} head, ${B}`)],
  },
});

stories("steps that take nothing from the pull request go on, with a warning that the plan is older", [
  [
    "than the approved head",
    [pipeline(), plannedAtA(), approvedAt(B)],
    { phase: "queued", ...warns("approved") },
  ],
  ["than the merged head", [pipeline({}, { when: "merged" }), plannedAtA(), mergedAt(B)], warns("merged")],
  ["while the gate is still closed", [pipeline(), plannedAtA(), read(at(B))], warns("current")],
  [
    "when both run on the branch",
    [pipeline(ON_BRANCH, ON_BRANCH), plannedAtA(A), approvedAt(B)],
    { attempt: { phase: "queued", sha: B }, ...warns("approved") },
  ],
  [
    "when only the plan took the head",
    [pipeline(takes(HEAD)), plannedAtA(), approvedAt(B)],
    warns("approved"),
  ],
  [
    "when the plan was sent before the first read",
    [pipeline(), runs("plan", "1"), read(at(A)), approvedAt(B)],
    warns("approved"),
  ],
  [
    "which stays, whatever is pushed afterwards",
    [pipeline(), plannedAtA(), approvedAt(B), runs("apply", "2"), read(at(C))],
    { state: "succeeded", ...warns("approved") },
  ],
]);

const thenDeploy = (deploy) => [
  [pipeline({}, {}, step("deploy", { needs: ["apply"], ...deploy })), plannedAtA(), approvedAt(A)],
  running("2"),
];
const APPLY_ENDS = [seen({ id: "2", headSha: MAIN, conclusion: "success" }), about("deploy")];

stories("after a gate has opened on A", [
  ["a later step may take A", [thenDeploy(takes(HEAD)), APPLY_ENDS], QUIETLY_QUEUED],
  [
    "it may not take a newer head that nobody approved",
    [thenDeploy(takes(HEAD)), read(at(B), OF_A), APPLY_ENDS],
    REFUSED,
  ],
  [
    "it may take a newer head that is approved, with a warning that the steps before it are older",
    [thenDeploy(takes(HEAD)), approvedAt(B), APPLY_ENDS],
    { phase: "queued", view: { warnings: [saying(/^deploy: The run of "plan" and "apply" is older/)] } },
  ],
  [
    "a run that the gated step was given changes nothing",
    [
      [thenDeploy(takes(HEAD)), seen({ id: "2", headSha: MAIN, conclusion: "skipped" }), read(at(B), OF_A)],
      [retry({ steps: ["apply"], runId: "2" }), read(at(B), OF_A)],
      [sought({ id: "2", runAttempt: 2, headSha: MAIN, conclusion: "success" }), about("deploy")],
    ],
    REFUSED,
  ],
  [
    "a refused later step can be forced, with a warning",
    [
      [thenDeploy(takes(HEAD)), read(at(B), OF_A), APPLY_ENDS],
      [retry({ steps: ["deploy"], force: true }), read(at(B), OF_A)],
    ],
    { attempt: { phase: "queued", sha: B, warnings: [saying(/^It would send b+, but .* by force.$/)] } },
  ],
  [
    "a later step that runs a newer commit of the branch gets a warning",
    [thenDeploy(ON_BRANCH), APPLY_ENDS, runs("deploy", "3", B)],
    { view: { warnings: [`deploy: It ran commit ${B}, while the pull request's gate opened on ${A}.`] } },
  ],
  [
    "so does an approved step that names a commit from outside the pull request",
    [pipeline({}, { sha: MAIN }), plannedAtA(), approvedAt(A), runs("apply", "2")],
    { state: "succeeded", view: { warnings: [saying(/^apply: It ran commit d+, while/)] } },
  ],
]);

const besideGate = (apply) =>
  given(
    [
      step("plan", takes(HEAD)),
      step("gate", { when: "approved" }),
      step("apply", { needs: ["plan", "gate"], ...apply }),
    ],
    link(),
  );
const takesPlan = takesInput(outputOf("plan"));

stories("when the gate is beside the plan", [
  [
    "the plan's output goes if its head is the approved one",
    [besideGate(takesPlan), plannedAtA(), approvedAt(A), runs("gate", "2"), about("apply")],
    QUIETLY_QUEUED,
  ],
  [
    "it is refused if a newer head is approved",
    [besideGate(takesPlan), plannedAtA(), approvedAt(B), runs("gate", "2"), about("apply")],
    REFUSED,
  ],
  [
    "it is refused if a newer head was planned",
    [
      [besideGate(takesPlan), approvedAt(A), runs("gate", "2"), about("plan"), fails("1")],
      [retry(), read(at(B), OF_A), runs("plan", "3"), about("apply")],
    ],
    REFUSED,
  ],
  [
    "a step that takes nothing gets a warning",
    [besideGate({}), plannedAtA(), approvedAt(B), runs("gate", "2"), about("apply")],
    { phase: "queued", view: { warnings: [saying(/^apply: The run of "plan" is older/)] } },
  ],
]);

const FORCE_APPLY = retry({ steps: ["apply"], force: true });

stories("a way on after a refusal", [
  [
    "a plan on the branch takes the new head when it runs again",
    [
      [pipeline({ ...ON_BRANCH, shaInput: "commit" }, takes(shaOf("plan"))), read(at(A))],
      [send({ sha: A }), accepted("1"), seen({ id: "1", headSha: A, conclusion: "success" }), approvedAt(B)],
      retry({ steps: ["plan"], force: true, withDependents: true }),
    ],
    { phase: "queued", shown: { sha: null } },
  ],
  [
    "a merge that was not planned can be forced",
    [pipeline(takes(HEAD), { ...takes(MERGE_SHA), when: "merged" }), plannedAtA(), mergedAt(B), FORCE_APPLY],
    { attempt: { phase: "queued", sha: MERGE, warnings: [saying(/by force/)] } },
  ],
  [
    "an approved step cannot be forced",
    [pipeline(takes(HEAD), takes(shaOf("plan"))), plannedAtA(), approvedAt(B), FORCE_APPLY, approvedAt(B)],
    REFUSED,
  ],
]);

const givenC = (name) => ({
  phase: "queued",
  view: {
    warnings: [saying(`^apply: Step "${name}" was given the commit ${C}, which is not the approved head`)],
  },
});

stories("a commit that was never seen as the head gets a warning", [
  [
    "as the gated step's input",
    [pipeline({}, { inputs: { commit: C } }), plannedAtA(), approvedAt(A)],
    givenC("apply"),
  ],
  [
    "as the plan's input",
    [pipeline({ inputs: { commit: C } }, takes(HEAD)), plannedAtA(), approvedAt(A)],
    givenC("plan"),
  ],
  [
    "unless the head is given beside it",
    [pipeline({ inputs: { base: C, head: A } }), plannedAtA(), approvedAt(A)],
    QUIETLY_QUEUED,
  ],
]);
