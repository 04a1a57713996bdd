import { parseYaml } from "#shared/text/yaml";
import { readWorkflowFile } from "#worker/github/workflows/workflow-file";

const lines = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join("\n");
const nested = (seed, repeat) =>
  `a0: &a0 ${seed}\n${lines(12, (n) => `a${n + 1}: &a${n + 1} ${repeat(`*a${n}`)}`)}`;
const tenOf = (alias) => `[${Array(10).fill(alias)}]`;

test.each([
  ["nested aliases to an empty list", nested("[]", tenOf), /line 7: .*larger than 2 MiB/],
  ["nested aliases to an empty map", nested("{}", tenOf), /larger than 2 MiB/],
  ["nested merges", nested("{}", (alias) => `{ <<: ${tenOf(alias)} }`), /larger than 2 MiB/],
  ["nested aliases as keys", nested("[]", (alias) => `{ ? ${tenOf(alias)} }`), /larger than 2 MiB/],
  [
    "nested aliases among pairs",
    nested("[]", (alias) => `!!pairs [a: ${tenOf(alias)}]`),
    /larger than 2 MiB/,
  ],
  ["many aliases to one long text", `a: &a ${"x".repeat(10_000)}\nb: [${Array(300).fill("*a")}]`, /2 MiB/],
  ["an alias within its own anchor", "a: &a [*a]", /line 1: .*larger than 2 MiB/],
  ["thousands of aliases", `a: &a x\nb: [${Array(5000).fill("*a")}]`, /more than 5000 anchors and aliases/],
  [
    "nested merges behind thousands of anchors",
    `${lines(4800, (n) => `k${n}: &k${n} x`)}\n${nested("{}", (alias) => `{ <<: ${tenOf(alias)} }`)}`,
    /expands too many aliases/,
  ],
  ["deep nesting", `a: ${"[".repeat(101)}${"]".repeat(101)}`, /100 levels/],
  [
    "deep nesting through aliases",
    `a0: &a0 x\n${lines(101, (n) => `a${n + 1}: &a${n + 1} [*a${n}]`)}`,
    /100 levels/,
  ],
  ["a key twice", "a: 1\nb: 2\na: 3", /line 3: this name is given twice/],
  ["a key twice, once as a number", "1: a\n'1': b", /line 2: this name is given twice/],
])("YAML with %s is refused", (_, text, problem) => {
  expect(() => parseYaml(text).value()).toThrow(problem);
  expect(readWorkflowFile(Buffer.from(text))).toEqual({
    kind: "invalid",
    problem: expect.stringMatching(problem),
  });
});

test("anchors and merges that people write are read", () => {
  const text = `base: &base { a: 1.10 }\nother: &other { b: x }\n${lines(200, (n) => `k${n}: { <<: *base, <<: *other }`)}`;
  expect(parseYaml(text).value().k199).toEqual({ a: "1.10", b: "x" });
});

test.each([
  ["[{ toString: x }, a]", ["a"]],
  ["[[b], 1.10, true, null]", ["1.10", "true", ""]],
  ["{ a: b }", []],
])("a choice with the options %s offers %j", (options, offered) => {
  const text = `on:\r  workflow_dispatch:\r    inputs: { env: { type: choice, options: ${options} } }`;
  expect(readWorkflowFile(Buffer.from(text)).inputs[0].options).toEqual(offered);
});

test("a workflow file of too many tokens is not parsed", () => {
  expect(readWorkflowFile(Buffer.from("]".repeat(500_000))).problem).toMatch(/more than 100000 YAML tokens/);
});
