// A check that cannot fail proves nothing. Each of these breaks one rule in a copy of the build.
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PACKAGE_ROOT } from "#shared/package";
import type { Breach } from "./records.ts";

interface Fault {
  shows: Breach[0];
  file: string;
  from: string;
  to: string;
}

/** Has an exported function answer this, whatever it is asked. */
const stub = (name: string, answer: string) => ({
  from: `export function ${name}(`,
  to: `export function ${name}() { return ${answer}; }\nfunction unused(`,
});

export const FAULTS = {
  resend: {
    shows: "duplicate run",
    file: "worker/github/workflows/dispatcher",
    from: 'return { kind: "unknown", reason: error.message };',
    to: 'return notSent("another try", 0);',
  },
  guard: {
    shows: "guarded work done twice",
    file: "shared/task/attempts/guard",
    ...stub("denialOf", "null"),
  },
  commit: {
    shows: "wrong commit",
    file: "shared/task/attempts/endings",
    ...stub("endIfWrongCommit", "false"),
  },
  artifact: {
    shows: "success against its artifact",
    file: "shared/task/attempts/details",
    ...stub("detailsOf", "[]"),
  },
  value: {
    shows: "wrong value",
    file: "shared/task/attempts/sources",
    from: "[name, valueAt(change, source)]",
    to: '[name, "latest"]',
  },
  group: { shows: "overlap in a group", file: "shared/admission/order", ...stub("orderFor", "undefined") },
  forward: {
    shows: "step backwards",
    file: "shared/admission/order",
    from: " forwardOnly,",
    to: " forwardOnly: false,",
  },
  slot: { shows: "slot doubled", file: "shared/store/commit", from: "...(swap ? [swap] : [])", to: "...[]" },
  status: {
    shows: "wrong commit status",
    file: "shared/task/announcements/commit-status",
    from: "!isNew && dueAt === null",
    to: "step.posted",
  },
} satisfies Record<string, Fault>;

export function plant({ file, from, to }: Fault) {
  const root = mkdtempSync(join(tmpdir(), "runwait-planted-"));
  for (const part of ["dist", "package.json"])
    cpSync(join(PACKAGE_ROOT, part), join(root, part), { recursive: true });
  symlinkSync(join(PACKAGE_ROOT, "node_modules"), join(root, "node_modules"));
  const path = join(root, "dist", `${file}.js`);
  const code = readFileSync(path, "utf8");
  if (!code.includes(from)) throw new Error(`${file} no longer has ${from}`);
  writeFileSync(path, code.replace(from, to));
  return {
    main: join(root, "dist/cli/main.js"),
    stop: () => {
      rmSync(root, { recursive: true });
    },
  };
}
