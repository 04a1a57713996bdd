// Cuts the few schemas that the sandbox is tested against out of GitHub's published descriptions, which
// unpack to 400 MB. Run it again after changing a version or a list below.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const OUT = join(import.meta.dirname, "../test/fixtures/github");
const REST = "@octokit/openapi@24.0.0";
const WEBHOOKS = "@octokit/openapi-webhooks@12.1.0";

const OPERATIONS = `
  actions/create-workflow-dispatch actions/get-workflow actions/get-workflow-run actions/get-workflow-run-attempt
  actions/list-workflow-runs actions/list-workflow-runs-for-repo actions/list-jobs-for-workflow-run-attempt
  actions/list-workflow-run-artifacts actions/cancel-workflow-run repos/get repos/get-content git/get-ref
  repos/get-collaborator-permission-level pulls/get pulls/list pulls/list-reviews users/get-authenticated
  actions/force-cancel-workflow-run checks/list-annotations checks/list-for-ref
  actions/list-repo-workflows git/get-tag git/get-commit repos/compare-commits repos/create-commit-status
  apps/get-authenticated apps/get-repo-installation apps/create-installation-access-token`;
const EVENTS = `
  workflow-run-requested workflow-run-in-progress workflow-run-completed pull-request-opened pull-request-closed
  pull-request-reopened pull-request-synchronize pull-request-review-submitted pull-request-review-dismissed`;
const PROSE = ["description", "title", "example", "examples", "discriminator", "deprecated", "default"];

/**
 * @typedef {{ content?: Record<string, { schema: unknown }> }} Body
 * @typedef {{ operationId: string, responses: Record<string, Body>, requestBody: Body }} Operation
 * @typedef {Record<string, Record<string, Operation>>} Operations
 * @typedef {{ paths: Operations, webhooks: Operations, components: { schemas: Record<string, unknown> } }} Description
 */

mkdirSync(OUT, { recursive: true });
extract(REST, "rest", OPERATIONS, ({ paths }, id) => {
  const operation = Object.values(paths)
    .flatMap((methods) => Object.values(methods))
    .find(({ operationId }) => operationId === id);
  return Object.entries(operation?.responses ?? {}).find(([status]) => status.startsWith("2"))?.[1];
});
extract(WEBHOOKS, "webhooks", EVENTS, ({ webhooks }, name) => webhooks[name]?.post?.requestBody);

/**
 * @param {string} source
 * @param {string} outName
 * @param {string} names
 * @param {(description: Description, name: string) => Body | undefined} bodyOf
 */
function extract(source, outName, names, bodyOf) {
  const scratch = mkdtempSync(join(tmpdir(), "runwait-schemas-"));
  execFileSync("npm", ["pack", "--silent", source], { cwd: scratch });
  const read = (/** @type {string} */ path) =>
    execFileSync("tar", ["-xzOf", ...readdirSync(scratch), `package/${path}`], {
      cwd: scratch,
      maxBuffer: 2 ** 28,
    }).toString();
  /** @type {unknown} */
  const parsed = JSON.parse(read("generated/api.github.com.json"));
  const description = /** @type {Description} */ (parsed);

  /** @type {Record<string, unknown>} */
  const schemas = {};
  /** @type {(node: unknown, holdsNames?: boolean) => unknown} */
  const trim = (node, holdsNames = false) => {
    if (Array.isArray(node)) return node.map((item) => trim(item));
    if (typeof node !== "object" || node === null) return node;
    const referred = "$ref" in node ? String(node.$ref).split("/").at(-1) : undefined;
    if (referred !== undefined && !(referred in schemas)) {
      // Set first, since a schema may refer to itself.
      schemas[referred] = null;
      schemas[referred] = trim(description.components.schemas[referred]);
    }
    const kept = Object.entries(node).filter(
      ([key]) => holdsNames || !(PROSE.includes(key) || key.startsWith("x-")),
    );
    return Object.fromEntries(
      kept.map(([key, value]) => [key, trim(value, !holdsNames && key === "properties")]),
    );
  };

  const wanted = names.trim().split(/\s+/);
  for (const name of wanted) {
    const schema = bodyOf(description, name)?.content?.["application/json"]?.schema;
    if (schema === undefined) throw new Error(`${source} has no schema for ${name}.`);
    schemas[name.replace("/", ".")] = trim(schema);
  }
  writeFileSync(join(OUT, `${outName}.json`), `${JSON.stringify({ source, components: { schemas } })}\n`);
  writeFileSync(join(OUT, `${outName}.LICENSE`), read("LICENSE"));
  rmSync(scratch, { recursive: true });
}
