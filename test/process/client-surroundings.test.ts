import { once } from "node:events";
import { createServer } from "node:http";
import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { shellWith } from "../docs/shell.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, runwait } from "../support/processes.ts";
import { startService } from "../support/service.ts";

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
