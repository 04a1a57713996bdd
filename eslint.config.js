import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import tseslint from "typescript-eslint";

const FOLDERS = ["shared", "api", "worker", "sandbox", "cli", "rig", "bench", "test"];

/** The arrows of the architecture: what else of ours each folder may import. */
const MAY_IMPORT = {
  shared: [],
  api: ["shared"],
  worker: ["shared"],
  sandbox: [],
  action: [],
  cli: ["shared", "api", "worker", "sandbox"],
  rig: ["shared", "sandbox", "cli"],
  bench: ["shared", "worker", "sandbox", "cli", "rig"],
  test: ["shared", "api", "worker", "sandbox", "cli", "rig"],
};

const refuseImports = (regex, message) => ({
  "no-restricted-imports": ["error", { patterns: [{ regex, message }] }],
});

export default defineConfig(
  globalIgnores(["dist", ".runwait", ".stryker-tmp"]),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["**/*.ts", "**/*.tsx", "**/*.mjs"],
    ignores: ["test/**"],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
      "@typescript-eslint/consistent-type-imports": [
        "error",
        { fixStyle: "inline-type-imports", disallowTypeAnnotations: false },
      ],
      "@typescript-eslint/no-import-type-side-effects": "error",
      eqeqeq: "error",
    },
  },
  {
    files: ["test/**"],
    extends: [tseslint.configs.recommended],
    languageOptions: { globals: globals.jest },
  },
  Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
    const others = FOLDERS.filter((other) => other !== folder && !allowed.includes(other)).join("|");
    const message = `${folder}/ may import ${allowed.join(", ") || "nothing of ours"}.`;
    return { files: [`${folder}/**`], rules: refuseImports(`^(#|(\\.\\./)+)(${others})/`, message) };
  }),
  {
    files: ["shared/task/**", "shared/admission/**"],
    rules: {
      ...refuseImports(
        "^(?!\\.)|/(store|queues)/|/text/(?!digest|similar)|/config/(?!policy-schema)|logger|runtime",
        "The task model and admission do no I/O.",
      ),
      "no-restricted-properties": [
        "error",
        { object: "Date", property: "now", message: "The task model is given the time." },
        { object: "Math", property: "random", message: "The task model is deterministic." },
      ],
    },
  },
);
