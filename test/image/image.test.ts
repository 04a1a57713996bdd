import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parse } from "yaml";
import { freePort } from "#rig/ports";
import { read } from "../docs/manual.ts";
import { callerAt } from "../support/caller.ts";
import { scratchFolder } from "../support/clean-up.ts";
import { launch } from "../support/processes.ts";
import { surroundings } from "../support/surroundings.ts";
import { deploy, failing } from "../support/workflows.ts";
import { buildImage } from "./build-image.ts";

describe("the image", () => {
  const { services } = parse(read("docker-compose.yml"), { merge: true });
  // Outside the checkout, so that Node finds no module of the checkout's.
  const scratch = mkdtempSync(join(tmpdir(), "runwait-image-"));
  let image;

  beforeAll(async () => {
    image = await buildImage(".", scratch);
    // The base image's Node. This machine's own may be in a folder that another user cannot read.
    mkdirSync(join(image.root, "bin"));
    copyFileSync(process.execPath, join(image.root, "bin/node"));
    mkdirSync(join(image.root, "secrets"));
    writeFileSync(join(image.root, "secrets/token"), "a-secret-token", { mode: 0 });
    chmodSync(scratch, 0o755);
    execFileSync("chmod", ["-R", "a-w", image.root]);
  }, 900_000);

  afterAll(() => {
    execFileSync("chmod", ["-R", "u+w", scratch]);
    rmSync(scratch, { recursive: true });
  });

  /** Node's permission model refuses every write, and every read outside the image. Only root can change user. */
  function startContainer(args, env) {
    const permission = process.allowedNodeEnvironmentFlags.has("--permission")
      ? "--permission"
      : "--experimental-permission";
    const [command, ...rest] = [...image.entrypoint, ...args];
    const id = process.getuid() === 0 ? Number(image.user) : undefined;
    return launch(
      join(image.root, "bin", command),
      [permission, `--allow-fs-read=${image.root}/*`, ...rest],
      {
        cwd: join(image.root, image.workdir),
        env: { ...image.env, PATH: join(image.root, "bin"), HOME: "/", RUNWAIT_HOST: "127.0.0.1", ...env },
        uid: id,
        gid: id,
      },
    );
  }

  test("names a user that is not root, listens on its port, and has the licence and no test tool", () => {
    expect(Number(image.user)).toBeGreaterThan(0);
    expect(image).toMatchObject({ env: { RUNWAIT_HOST: "0.0.0.0" }, port: "8080", cmd: ["api"] });
    const has = (path) => existsSync(join(image.root, image.workdir, path));
    expect(["LICENSE", "node_modules/express", "node_modules/jest"].map(has)).toEqual([true, true, false]);
  });

  test("runs tasks to their verdicts, and serves its pages, from its own files and without writing", async () => {
    const { variables, worked } = await surroundings();
    const PORT = String(await freePort());
    const containers = ["api", "worker"].map((role) =>
      startContainer(services[role].command, { ...variables, PORT }),
    );
    for (const { prints, ended } of containers) {
      const started = prints(/is (listening|running)/).then(() => "started", String);
      expect(await Promise.race([started, ended])).toBe("started");
    }

    const api = callerAt(`http://127.0.0.1:${PORT}`);
    const tasks = await Promise.all([api.runToEnd(deploy), api.runToEnd(failing)]);
    expect(tasks).toMatchObject([{ status: "success" }, { status: "failed", error_code: "run_failed" }]);
    expect(worked()).toHaveLength(1);

    const pages = ["/", "/docs", "/admin/queues"];
    const paths = ["/runwait.mjs", "/openapi.json", "/metrics", "/readyz"];
    for (const page of pages) {
      const { status, text } = await api.get(page);
      const links = [...text.matchAll(/<(?:script|link)[^>]* (?:src|href)="([^"]+)"/g)].map(
        ([, link]) => link,
      );
      expect([page, status, links.length > 0]).toEqual([page, 200, true]);
      const base = /<base href="([^"]+)"/.exec(text)?.[1] ?? page;
      paths.push(...links.map((link) => new URL(link, api.url + base).pathname));
    }
    for (const path of paths) expect([path, (await api.get(path)).status]).toEqual([path, 200]);

    for (const { child } of containers) child.kill("SIGTERM");
    for (const { ended } of containers) {
      const { code, stdout } = await ended;
      expect([code, stdout.match(/^.*"level":"error".*$/gm)]).toEqual([0, null]);
    }
  });

  test("says who must be able to read a secret's file, when its user cannot", async () => {
    const GITHUB_TOKEN_FILE = join(image.root, "secrets/token");

    const { code, stderr } = await startContainer(["worker"], { GITHUB_TOKEN_FILE }).ended;
    const user = process.getuid() || image.user;
    expect([code, stderr]).toEqual([
      2,
      expect.stringContaining(`GITHUB_TOKEN_FILE cannot be read (EACCES). This process runs as user ${user}`),
    ]);
  });
});

describe("the check of the image", () => {
  function build(lines, files = {}) {
    const checkout = scratchFolder();
    const all = { Dockerfile: `FROM node:22\n${lines}\n`, ".dockerignore": "", ...files };
    for (const [name, text] of Object.entries(all)) writeFileSync(join(checkout, name), text);
    return buildImage(checkout, scratchFolder());
  }

  test.each([
    ["ADD a b", /line 2, ADD: the check does not know this instruction/],
    ["HEALTHCHECK CMD true", /does not know this instruction/],
    ["FROM debian", /base image other than node/],
    ["COPY --chown=1 Dockerfile .", /this form of COPY/],
    ["COPY *.json ./", /wildcards/],
    ["COPY --from=build a b", /no stage named build/],
    ["RUN apt-get update", /commands other than npm and node/],
    ["RUN --mount=type=cache npm ci", /commands other than npm and node/],
    ["RUN node missing.js", /Cannot find module/],
    ["ENV NAME value", /this form of ENV/],
    ["CMD node main.js", /the shell form/],
  ])("fails on %s", async (line, message) => {
    await expect(build(line)).rejects.toThrow(message);
  });

  test("leaves out of the context what .dockerignore does not admit", async () => {
    const files = { ".dockerignore": "*\n!kept\n", kept: "", LICENSE: "" };
    expect(existsSync(join((await build("COPY kept ./", files)).root, "kept"))).toBe(true);
    await expect(build("COPY LICENSE ./", files)).rejects.toThrow("LICENSE is not in the context");
  });
});
