// Mocha keeps its modules between mutants, where Jest would load them again for each: minutes instead of hours.
export default {
  mutate: ["shared/task/**/*.ts", "shared/admission/**/*.ts"],
  testRunner: "mocha",
  testRunnerNodeArgs: ["--import", "./test/mutation/register.mjs"],
  mochaOptions: { spec: ["test/rules/*.test.ts"] },
  plugins: ["@stryker-mutator/mocha-runner", "./test/mutation/ignore-wording.mjs"],
  ignorers: ["wording"],
  ignorePatterns: ["dist", ".runwait", "docs"],
  disableTypeChecks: false,
  concurrency: 2,
  reporters: ["progress", "clear-text", "json"],
  clearTextReporter: { reportTests: false, logTests: false, allowColor: false },
  thresholds: { break: 85 },
};
