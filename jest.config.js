export default {
  roots: ["<rootDir>/test"],
  testPathIgnorePatterns: ["/test/browser/", "/test/image/"],
  extensionsToTreatAsEsm: [".ts"],
  transform: { "\\.ts$": ["@swc/jest", { jsc: { target: "es2022", parser: { syntax: "typescript" } } }] },
  // Tests load the source. The processes that some of them start run the build, as users' do.
  moduleNameMapper: { "^#(shared|api|worker|sandbox|cli|rig)/(?!main$)(.*)$": "<rootDir>/$1/$2.ts" },
  globalSetup: "<rootDir>/test/support/start-redis.js",
  globalTeardown: "<rootDir>/test/support/stop-redis.js",
  setupFilesAfterEnv: ["<rootDir>/test/support/clean-up.ts"],
  testTimeout: 90_000,
  // Tests mostly wait on other processes, so even a small machine has room for three.
  maxWorkers: 3,
  // With no handle open, a worker that has loaded a dozen suites can still need more than half a second to exit.
  workerGracefulExitTimeout: 5000,
};
