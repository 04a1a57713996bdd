import { about, chain, OTHER_SHA, report, running, saying, seen, SHA, stories } from "./story.ts";

const source = (path) => {
  const [, name, field, key] = path.split(".");
  return key ? { path, of: "outputs", step: name, key } : { path, of: "step", step: name, field };
};
const taking = (action, results) => [
  chain(action),
  running(),
  report(null, results),
  seen({ conclusion: "success" }),
  about("b"),
];
const input = (path, results = {}) => taking({ inputsFrom: { v: source(path) } }, results);
const takes = (v) => ({ shown: { attempts: [{ resolved_inputs: { v } }] } });

stories("a value from another step", [
  [
    "an output",
    input("steps.a.outputs.k", { outputs: { k: "" } }),
    { ...takes(""), shown: { inputs: { v: { from: "steps.a.outputs.k" } } } },
  ],
  ["a text", input("steps.a.outputs.k", { outputs: { k: "x" } }), takes("x")],
  ["an object", input("steps.a.outputs.k", { outputs: { k: { x: [1] } } }), takes('{"x":[1]}')],
  [
    "a number as it was spelled",
    input("steps.a.outputs.k", { outputs: { k: 1.1 }, spelled: { k: "1.10" } }),
    takes("1.10"),
  ],
  ...Object.entries({ sha: SHA, run_id: "7", run_url: "https://github.com/acme/app/actions/runs/7" }).map(
    ([field, value]) => [field, input(`steps.a.${field}`), takes(value)],
  ),
  [
    "none",
    input("steps.a.outputs.k"),
    {
      state: "failed",
      code: "missing_output",
      states: ["succeeded", "failed", "skipped"],
      view: { errors: [saying(/no such output/)] },
    },
  ],
  [
    "null, beside others",
    input("steps.a.outputs.k", { outputs: { k: null, other: 1 } }),
    { view: { errors: [saying(/outputs are "other"\./)] } },
  ],
  [
    "too large",
    input("steps.a.outputs.k", { outputs: { k: "x".repeat(65_528) } }),
    { code: "inputs_too_large" },
  ],
  [
    "just small enough",
    input("steps.a.outputs.k", { outputs: { k: "x".repeat(65_527) } }),
    { phase: "queued" },
  ],
  [
    "a commit",
    taking({ shaFrom: source("steps.a.outputs.k") }, { outputs: { k: ` ${OTHER_SHA.toUpperCase()}\n` } }),
    { attempt: { sha: OTHER_SHA } },
  ],
  ...["abc", `${SHA}0`, `0${SHA}`].map((k) => [
    `${k} is no commit`,
    taking({ shaFrom: source("steps.a.outputs.k") }, { outputs: { k } }),
    { code: "missing_output" },
  ]),
]);
