// Holds the manual's tables, and its links, against the code.
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { OPERATIONS } from "#api/operations";
import { clientCommands } from "#cli/program/client-commands";
import { createProgram } from "#cli/program/program";
import { serverCommands } from "#cli/program/server-commands";
import { ERROR_CODES } from "#shared/task/state/error-codes";
import { WAIT_KINDS } from "#shared/task/state/waits";
import { PAGES, read } from "./manual.ts";

const source = ["shared", "api", "worker", "cli"]
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((path) => path.endsWith(".ts"))
  .map(read)
  .join("\n");
const inSource = (pattern) => [...new Set(source.match(pattern))];
const { commands } = createProgram(clientCommands, serverCommands);

test.each([
  ["error code", "reference/error-codes", ERROR_CODES],
  ["waiting code", "reference/waiting-codes", WAIT_KINDS.map((kind) => `| \`${kind}\``)],
  [
    "metric",
    "operating/monitoring",
    [...inSource(/(?<=name: ")runwait_\w+/g), ...inSource(/(?<=gauge\(")\w+/g)],
  ],
  ["route", "reference/api", OPERATIONS.map(({ path }) => path)],
  ["problem code", "reference/api", inSource(/(?<=new Problem\(\s*\d+,\s*")\w+/g)],
  ["setting", "reference/settings", inSource(/(?<=env\.\w+\(\s*")(?!RUNWAIT_(URL|TOKEN)")[A-Z_]+/g)],
  [
    "flag",
    "reference/command-line",
    commands
      .flatMap(({ options }) => options.map(({ long, short }) => (/field/.test(long) ? short : long)))
      .filter((flag) => flag !== "--sandbox" && flag !== "--run"),
  ],
])("every %s is in docs/%s.md", (_, page, names) => {
  expect(names.length).toBeGreaterThan(10);
  expect(names.filter((name) => !read(`docs/${page}.md`).includes(name))).toEqual([]);
});

test.each(PAGES)("%s names only settings that exist, and its links lead somewhere", (page) => {
  const prose = read(page).replace(/^```[^]*?^```/gm, "");
  const settings = prose.match(/RUNWAIT_(?!ID|PACKAGE)[A-Z_]+?(?=(_FILE)?\b)/g) ?? [];
  expect(settings.filter((name) => !source.includes(`"${name}"`))).toEqual([]);

  const anchorsIn = (path) =>
    read(path)
      .match(/^#+ .*/gm)
      .map((heading) =>
        heading
          .toLowerCase()
          .replace(/^#+ |[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
  const broken = [...prose.matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(target) || (anchor && !anchorsIn(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README links to every page", () => {
  expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`](${page})`))).toEqual([]);
});
