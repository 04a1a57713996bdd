import { once } from "node:events";
import { createServer } from "node:http";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { shellWith } from "../docs/shell.ts";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";
import { plain } from "../support/workflows.ts";

const ID = "00000000-0000-4000-8000-000000000001";
const PLAIN = ["run", "acme/app", "plain.yml"];

test.each([[["delete", ID]], [[...PLAIN, "--no-wait"]], [["status", ID, "--json", "--exit-status"]]])(
  "%j does not take a gateway's 200 for Runwait's",
  async (args) => {
    const gateway = stoppedAfterTest(await startGateway(200));
    expect(await runwait(args, { env: clientOf(gateway) }).ended).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("is not Runwait's"),
    });
  },
);

test("a gateway's 429 is waited out", async () => {
  const gateway = stoppedAfterTest(await startGateway(429));
  const { stderr } = await runwait(["wait", ID, "--timeout", "1"], { env: clientOf(gateway) }).ended;
  expect(stderr).toMatch(/unreachable: status 429/);
});

test.each([
  [{ HTTPS_PROXY: "socks5://127.0.0.1:1" }],
  [{ HTTP_PROXY: "socks5://127.0.0.1:1", NO_PROXY: "localhost, 127.0.0.1" }],
])("a proxy that would never be used is not judged: %j", async (proxies) => {
  const service = await startService();
  expect((await runwait(PLAIN, { env: { ...clientOf(service), ...proxies } }).ended).code).toBe(0);
});

test("a reader of the progress that leaves early changes no verdict", async () => {
  const { sh } = shellWith(clientOf(await startService()));
  const { stdout } = await sh(`{ { runwait ${PLAIN.join(" ")} 2>&1; echo "$?" >&3; } | true; } 3>&1`);
  expect(stdout).toBe("0\n");
});

test("--notify adds to a file's destinations", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const destination = { url_env: "CHAT_URL", format: "slack" };
  const policy = { notifications: { one: destination, two: destination } };
  const { sh } = shellWith(clientOf(await startService({ policy, env: { CHAT_URL: receiver.url } })));
  await sh(
    "echo '{ repository: acme/app, workflow: plain.yml, notify: [one] }' | runwait run --file - --notify two",
  );
  expect(await until("both notifications", () => receiver.received.length === 2)).toBe(true);
});

async function startGateway(status) {
  const server = createServer((_, response) => response.writeHead(status).end('{"message":"ok"}'));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close() };
}

/** Passes requests on, and answers 504 to one that takes longer than `limitMs`. */
function startImpatientGateway({ url }, limitMs, refusal) {
  return startReceiver(async ({ path, headers, body }) => {
    const sending = {
      headers: { authorization: headers.authorization },
      signal: AbortSignal.timeout(limitMs),
    };
    try {
      const reply = await fetch(url + path, body ? { ...sending, method: "POST", body } : sending);
      return {
        status: reply.status,
        headers: { "content-type": reply.headers.get("content-type") },
        body: await reply.text(),
      };
    } catch {
      return { status: 504, ...refusal };
    }
  });
}

describe.each([
  [
    "the command line",
    ({ url }, key) =>
      runwait([...PLAIN, ...(key ? ["--idempotency-key", key] : [])], { env: clientOf({ url }) }),
  ],
  [
    "the Action",
    ({ url }, key = "") => startAction({ url, token: ADMIN_TOKEN, ...plain, "idempotency-key": key }),
  ],
])("%s", (_, start) => {
  test.each([
    ["a page", { body: "<html>Gateway Time-out</html>" }],
    ["JSON", { body: '{"type":"about:blank"}', headers: { "content-type": "application/problem+json" } }],
  ])("shortens its waits behind a gateway that answers 504 with %s, and goes on", async (_, refusal) => {
    const service = await startService({ behaviour: { playsRuns: false } });
    const gateway = stoppedAfterTest(await startImpatientGateway(service, 1500, refusal));
    const client = start(gateway);
    const isShort = ({ path }) => Number(/timeout=([\d.]+)/.exec(path)?.[1]) < 1.5;
    await until("three short waits", () => gateway.received.filter(isShort).length >= 3);
    service.github.finish(await service.run());
    expect((await client.ended).code).toBe(0);
  });

  test("says that an old failure is a replay, and how to run it again", async () => {
    const service = await startService({ behaviour: { playsRuns: false } });
    const first = start(service, "job-1").ended;
    service.github.finish(await service.run(), "failure");
    const said = ({ code, stdout, stderr }) => [code, stdout + stderr];
    expect(said(await first)).toEqual([1, expect.not.stringContaining("replay")]);
    expect(said(await start(service, "job-1").ended)).toEqual([
      1,
      expect.stringMatching(/This is a replay.*nothing new was started.*runwait retry/),
    ]);
    expect(service.github.runs).toHaveLength(1);
  });
});

test.each([
  ["is in format 4; this release reads formats 1 to 3. Upgrade it.", /unreachable/],
  ["is damaged, and cannot be read.", /runwait: Task 1 is damaged/],
])("a task that %s is asked for again only if another API could read it", async (words, said) => {
  const body = JSON.stringify({ type: "about:blank", code: "task_unreadable", detail: `Task 1 ${words}` });
  const api = stoppedAfterTest(await startReceiver(() => ({ status: 500, body })));
  const { stderr } = await runwait(["wait", ID, "--retry-for", "1"], { env: clientOf(api) }).ended;
  expect([stderr, api.received.length > 1]).toEqual([expect.stringMatching(said), words.includes("format")]);
});
