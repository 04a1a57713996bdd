import { parseInputs } from "../../action/workflow-inputs.mjs";

test.each([
  ['env: "staging"', { env: "staging" }],
  ["env: 'it''s' # why", { env: "it's" }],
  ['q="as typed"\nop: >\nn=1', { q: '"as typed"', op: ">", n: "1" }],
  ['say: "a \\"b\\""\npath: "C:\\temp\\new"', { say: 'a "b"', path: "C:\\temp\\new" }],
  ['pair: "a" and "b"', { pair: '"a" and "b"' }],
  ['empty: ""\nbare:\r\n\r\n# a comment\ntitle=fix #12', { empty: "", bare: "", title: "fix #12" }],
  ["url=https://x.example/?a=b<<c", { url: "https://x.example/?a=b<<c" }],
  ["empty:\nafter: 1", { empty: "", after: "1" }],
  ["notes<<END\r\n# one\r\n  two=2\r\nEND\r\nafter=1", { notes: "# one\n  two=2", after: "1" }],
  ['{"v": 1.10, "n": 2, "t": "a: {\\"v\\": 1}"}', { v: "1.10", n: 2, t: 'a: {"v": 1}' }],
])("%j is read as meant", (text, inputs) => {
  expect(parseInputs(text)).toEqual(inputs);
});

test.each([
  ["env=a\nenv=b", /gives env twice/],
  ["env=a\nENV<<X\nb\nX", /gives ENV twice/],
  ['{"env": "a", "env" : "b"}', /gives env twice/],
  ["notes<<END\nnever ended", /notes lacks the line that ends it/],
  ["notes: |\n  one", /between notes<<END and END/],
  ["notes: |\n\n  k=v", /between notes<<END and END/],
  ["notes:\n  nested: value", /between notes<<END and END/],
  ["a=1\njust words", /Line 2 of inputs/],
])("%j is refused", (text, message) => {
  expect(() => parseInputs(text)).toThrow(message);
});
