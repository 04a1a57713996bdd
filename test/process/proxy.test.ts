import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { Environment } from "#shared/config/environment";
import { fetchFor } from "#shared/net/proxy";
import { proxyFor } from "../../action/proxy.mjs";
import { startAction } from "../support/action.ts";
import { ADMIN_TOKEN, attemptOf } from "../support/caller.ts";
import { certificateFor } from "../support/certificates.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { clientOf, fleetOf, launch, runwait } from "../support/processes.ts";
import { startProxy, tlsFront } from "../support/proxy.ts";
import { startService } from "../support/service.ts";
import { surroundings } from "../support/surroundings.ts";
import { deploy } from "../support/workflows.ts";

const portOf = (url) => new URL(url).port;

test("GitHub, Slack, an issuer, a receiver and the service are all reached through a proxy, under a private CA", async () => {
  const names = ["github", "slack", "issuer", "receiver", "runwait"].map((name) => `${name}.test`);
  const pem = certificateFor(...names);
  const receiver = stoppedAfterTest(await startReceiver());
  const around = await surroundings({
    policy: {
      callers: {
        ci: {
          oidc: { issuer: "https://issuer.test", audience: "runwait", claims: { repository_id: "1" } },
          allow: ["acme/*"],
        },
      },
      notifications: { ops: { url: "https://receiver.test/in", format: "slack", all_tasks: true } },
      slack_workspaces: { acme: { token_env: "SANDBOX_SLACK_TOKEN" } },
    },
  });
  const { sandbox } = around;
  // As some issuers do, it keeps its keys on another host.
  const discovery = { status: 200, body: JSON.stringify({ jwks_uri: "https://github.test/oidc/keys" }) };
  const issuer = stoppedAfterTest(await startReceiver(() => discovery));
  const ports = {};
  const proxy = await startProxy(ports, "me:p@ss word");
  const network = { https_proxy: proxy.url, NO_PROXY: "127.0.0.1", NODE_EXTRA_CA_CERTS: pem };
  const variables = {
    ...{ ...around.variables, ...network },
    ...{ GITHUB_API_URL: "https://github.test", SLACK_API_URL: "https://slack.test/slack/api" },
  };
  const fleet = fleetOf({ variables });
  const [api] = await Promise.all([fleet.add("api"), fleet.add("worker")]);
  const behind = [sandbox.url, sandbox.url, issuer.url, receiver.url, api.url];
  for (const [position, name] of names.entries()) ports[name] = await tlsFront(behind[position], pem);

  const token = await sandbox.oidc.mint("runwait", { iss: "https://issuer.test", repository_id: "1" });
  const caller = { ...network, RUNWAIT_URL: "https://runwait.test", RUNWAIT_TOKEN: token };
  const script = `import { RunwaitClient } from "runwait";
    const client = new RunwaitClient({ url: process.env.RUNWAIT_URL, token: ${JSON.stringify(ADMIN_TOKEN)} });
    const { id } = await client.reconcileSlack({ workspaces: [{ name: "acme", managed_usergroups: ["a"], usergroups: [{ handle: "a", config: {} }] }] });
    console.log((await client.wait(id)).status);`;
  const ended = await Promise.all([
    runwait(["run", "acme/app", "deploy.yml"], { env: caller }).ended,
    startAction({ url: "https://runwait.test", token, ...deploy }, network).ended,
    launch(process.execPath, ["--input-type=module", "-e", script], { env: caller }).ended,
    runwait(["doctor", "acme/app"], { env: variables }).ended,
    launch(process.execPath, ["dist/runwait.mjs", "list"], { env: caller }).ended,
  ]);
  expect(ended).toMatchObject([{ code: 0 }, { code: 0 }, { stdout: "success\n" }, { code: 0 }, { code: 0 }]);
  await until("three notifications", () => receiver.received.length === 3);
  expect(new Set(proxy.tunnels)).toEqual(new Set(names));

  const [untrusting, turnedAway] = await Promise.all([
    runwait(["doctor"], { env: { ...variables, NODE_EXTRA_CA_CERTS: "" } }).ended,
    runwait(["list", "--retry-for", "0"], {
      env: { ...caller, https_proxy: proxy.url.replace("me:", "you:") },
    }).ended,
  ]);
  expect(untrusting.stdout).toMatch(
    /fail +The connection to GitHub failed \(DEPTH_ZERO_SELF_SIGNED_CERT.*NODE_EXTRA_CA_CERTS/,
  );
  expect(turnedAway).toMatchObject({ code: 4, stderr: expect.stringMatching(/the proxy answered 407/) });
});

describe("a dispatch through a proxy", () => {
  async function setUp() {
    const ports = {};
    const proxy = await startProxy(ports);
    const service = await startService({
      env: { HTTP_PROXY: proxy.url, GITHUB_API_URL: "http://github.test", RUNWAIT_GITHUB_TIMEOUT: "2" },
    });
    ports["github.test"] = portOf(service.sandbox.url);
    const typesIn = async (id) => (await service.events(id)).map(({ type }) => type);
    return { proxy, service, typesIn };
  }

  test.each([502, 403, "reset", "hang"])("that gets no tunnel (%s) was never sent", async (refusal) => {
    const { proxy, service, typesIn } = await setUp();
    // A worker reads before it sends, and remembers that for a few seconds.
    await service.runToEnd(deploy);
    proxy.refuse(refusal);
    const id = await service.submit(deploy);
    await service.eventWhen(id, "dispatch.not_sent");
    proxy.refuse(null);
    expect((await service.ended(id)).status).toBe("success");
    expect(await typesIn(id)).not.toContain("dispatch.unknown");
    expect(service.github.runs).toHaveLength(2);
  });

  test("whose tunnel closes before the reply may have been sent", async () => {
    const { proxy, service, typesIn } = await setUp();
    service.fault({ on: "dispatch", connection: "hang", takesEffect: true });
    const id = await service.submit(deploy);
    await service.run();
    proxy.refuse(null);
    expect(attemptOf(await service.ended(id)).matched_by).toBe("marker");
    expect(await typesIn(id)).toContain("dispatch.unknown");
    expect(service.github.runs).toHaveLength(1);
  });
});

test.each([
  [(url) => ({ HTTP_PROXY: url }), true],
  [(url) => ({ http_proxy: url.replace("http://", ""), HTTP_PROXY: "http://127.0.0.1:0" }), true],
  [(url) => ({ http_proxy: "", HTTP_PROXY: url }), true],
  [(url) => ({ HTTPS_PROXY: url }), false],
  [(url) => ({ HTTP_PROXY: url, NO_PROXY: "*" }), false],
  [(url) => ({ HTTP_PROXY: url, no_proxy: "a.test, 127.0.0.1" }), false],
  [(url, port) => ({ HTTP_PROXY: url, NO_PROXY: `127.0.0.1:${port}` }), false],
  [(url) => ({ HTTP_PROXY: url, NO_PROXY: "127.0.0.1:1,27.0.0.1," }), true],
])("with %s, the service uses the proxy: %s", async (variablesFor, isProxied) => {
  const { url } = stoppedAfterTest(await startReceiver());
  const proxy = await startProxy({ "127.0.0.1": portOf(url) });
  const variables = variablesFor(proxy.url, portOf(url));
  expect((await fetchFor(new Environment(variables))(url)).status).toBe(204);
  expect(proxy.tunnels.length > 0).toBe(isProxied);
});

test.each([
  ["https://a.test", { https_proxy: "p:1" }, true],
  ["https://a.test", { http_proxy: "p:1" }, false],
  ["http://a.test", { HTTP_PROXY: "p:1", http_proxy: "" }, true],
  ["http://a.test", { https_proxy: "p:1" }, false],
  ...["localhost", "127.0.0.1", "127.1.2.3", "[::1]"].map((host) => [
    `http://${host}:80`,
    { http_proxy: "p:1" },
    false,
  ]),
  ["http://127.a.test", { http_proxy: "p:1" }, true],
  ...[
    ["b.test, *", false],
    ["*.a.test", true],
    [".a.test", false],
    ["A.TEST", false],
    ["xa.test,", true],
    ["x.a.test:443", false],
    ["x.a.test:1", true],
  ].map(([no_proxy, isProxied]) => ["https://x.a.test", { https_proxy: "p:1", no_proxy }, isProxied]),
])("the Action follows the runner's rules: %s with %j uses the proxy: %s", (url, env, isProxied) => {
  expect(proxyFor(new URL(url), env) !== null).toBe(isProxied);
});

test("a proxy that takes a token as its user's name gets it, also over TLS at an IP address", async () => {
  const service = await startService({ workers: 0 });
  const pem = certificateFor();
  const proxy = await startProxy({ "runwait.test": portOf(service.url) }, "token:");
  const env = {
    HTTP_PROXY: `https://token@127.0.0.1:${await tlsFront(proxy.url, pem)}`,
    NODE_EXTRA_CA_CERTS: pem,
  };
  const given = { url: "http://runwait.test", token: ADMIN_TOKEN, ...deploy, wait: false };
  expect(
    await Promise.all([
      runwait(["list"], { env: { ...env, ...clientOf(given) } }).ended,
      startAction(given, env).ended,
      startAction(given, { ...env, NODE_EXTRA_CA_CERTS: "" }).ended,
      startAction(given, { HTTP_PROXY: "http://me:100%@127.0.0.1:0" }).ended,
    ]),
  ).toMatchObject([
    { code: 0, stderr: "" },
    { code: 0, stderr: "" },
    { code: 1, stdout: expect.stringContaining("Set NODE_EXTRA_CA_CERTS") },
    { code: 1, stdout: expect.stringContaining("percent-encoded") },
  ]);
});
