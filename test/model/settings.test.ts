import { configureApi } from "#api/start";
import { parseRedisUrl } from "#shared/config/redis-url";
import { configureWorker } from "#worker/start";
import { scratchFile } from "../support/clean-up.ts";

const ENOUGH = {
  RUNWAIT_REDIS_URL: "redis://127.0.0.1:1",
  RUNWAIT_ADMIN_TOKEN: "token",
  GITHUB_TOKEN: "token",
};
const settingsWith = (variables) => configureApi({ ...ENOUGH, ...variables }).configuration.settings;

test("the longest wait follows the router's timeout, durations may be fractional, and empty means unset", () => {
  expect(settingsWith({})).toMatchObject({
    maxWaitMs: 295_000,
    settleMs: 120_000,
    host: "127.0.0.1",
    port: 8080,
  });
  expect(
    settingsWith({ RUNWAIT_ROUTER_TIMEOUT: " 30\r", RUNWAIT_POLL_INTERVAL: ".25", PORT: "" }),
  ).toMatchObject({
    maxWaitMs: 25_000,
    pollMs: 250,
    port: 8080,
  });
});

test.each([
  [{ RUNWAIT_MAX_TIMEOUT: "300" }, /RUNWAIT_MAX_TIMEOUT \(300\) must be below RUNWAIT_ROUTER_TIMEOUT/],
  [{ RUNWAIT_ROUTER_TIMEOUT: "5" }, /set RUNWAIT_MAX_TIMEOUT/],
  [{ RUNWAIT_SETTLE_TIME: "2m" }, /RUNWAIT_SETTLE_TIME must be a number of seconds/],
  [{ RUNWAIT_POLL_INTERVAL: "0" }, /RUNWAIT_POLL_INTERVAL must be .* above 0/],
  [{ RUNWAIT_MAX_SENDS: "0" }, /RUNWAIT_MAX_SENDS must be a whole number from 1/],
  [{ RUNWAIT_DISPATCH_ENABLED: "flase" }, /RUNWAIT_DISPATCH_ENABLED must be true or false/],
  [{ RUNWAIT_ADMIN_TOKEN: "" }, /Nobody could authenticate/],
  [{ RUNWAIT_ADMIN_TOKEN_FILE: "file" }, /not both/],
  [{ RUNWAIT_CALLBACK_SECRET_FILE: "missing" }, /RUNWAIT_CALLBACK_SECRET_FILE cannot be read/],
  [{ RUNWAIT_REDIS_URL: "" }, /RUNWAIT_REDIS_URL is not set/],
  [{ RUNWAIT_REDIS_URL: "http://:hunter2@host" }, /^RUNWAIT_REDIS_URL must look like(?!.*hunter2)/],
])("the API does not start with %j", (variables, message) => {
  expect(() => settingsWith(variables)).toThrow(message);
});

test.each([
  [{ GITHUB_TOKEN: "" }, /No GitHub credential/],
  [{ GITHUB_APP_ID: "1" }, /not both/],
  [
    { GITHUB_TOKEN: "", GITHUB_APP_ID: "1", GITHUB_APP_PRIVATE_KEY: "key.pem" },
    /text of the App's .pem file/,
  ],
  [{ GITHUB_API_URL: "github.example/api/v3" }, /GITHUB_API_URL must be an http/],
])("the worker does not start with %j", (variables, message) => {
  expect(() => configureWorker({ ...ENOUGH, ...variables })).toThrow(message);
});

test("a secret's file may be saved as PowerShell saves it", () => {
  const path = scratchFile(Buffer.from("\uFEFFs3cret\r\n", "utf16le"));
  expect(configureApi({ ...ENOUGH, GITHUB_WEBHOOK_SECRET_FILE: path }).webhookSecret).toBe("s3cret");
});

test.each([
  ["redis://host", { host: "host", port: 6379, db: 0 }],
  ["redis://:p%40ss@[::1]:7000/2", { host: "::1", port: 7000, db: 2, password: "p@ss" }],
  [
    "rediss://user:pass@host",
    { host: "host", port: 6379, db: 0, username: "user", password: "pass", tls: { servername: "host" } },
  ],
  ["redis+unix:///run/redis.sock", { path: "/run/redis.sock" }],
  [
    "redis+sentinel://a:1,b/main?sentinel_password=x",
    {
      sentinels: [
        { host: "a", port: 1 },
        { host: "b", port: 26_379 },
      ],
      name: "main",
      db: 0,
      sentinelPassword: "x",
    },
  ],
])("%s", (url, address) => {
  expect(parseRedisUrl(url)).toEqual(address);
});

test.each([
  "redis://host:6379/0?client_name=me@there",
  "redis://host?password=a@b",
  "redis+sentinel://:pw@a,b/main?sentinel_password=x@y",
])("%s is refused, and does not name another host", (url) => {
  expect(() => parseRedisUrl(url)).toThrow(/Percent-encode/);
});

test("a misspelt setting is pointed out, and a platform's own variables are not", () => {
  const variables = {
    ...ENOUGH,
    RUNWAIT_DISPATCH_ENABLE: "false",
    RUNWAIT_PORT: "tcp://…",
    RUNWAIT_SERVICE_HOST: "…",
  };
  for (const configure of [configureApi, configureWorker]) {
    expect(configure(variables).warnings).toEqual([
      expect.stringMatching(/Did you mean RUNWAIT_DISPATCH_ENABLED\?/),
    ]);
  }
});

test.each([
  [{ RUNWAIT_WORKER_PORT: "tcp://10.0.0.7:8080" }, [/RUNWAIT_WORKER_PORT is a service's address.*ignored/]],
  [{ RUNWAIT_REDIS_URL: "redis://host?db=2&ssl=true" }, [/option db, which is ignored/, /option ssl,/]],
  [{ RUNWAIT_REDIS_URL: "redis://host?ssl_cert_reqs=none" }, [/option ssl_cert_reqs,/]],
  [{ RUNWAIT_REDIS_URL: "rediss://host?ssl_cert_reqs=CERT_NONE" }, [/option ssl_cert_reqs,/]],
  [{ RUNWAIT_REDIS_URL: "redis://host?hunter2" }, [/option \(not shown\),/]],
  [{ RUNWAIT_REDIS_URL: "rediss://host/1?ssl_cert_reqs=none" }, []],
])("both roles start with %j, and say what they ignore", (variables, warnings) => {
  for (const configure of [configureApi, configureWorker])
    expect(configure({ ...ENOUGH, ...variables }).warnings).toEqual(
      warnings.map((text) => expect.stringMatching(text)),
    );
});

test.each(["socks5://me:hunter2@proxy", "http://me:hunter2%@proxy", "http://me:hunter2@"])(
  "the proxy %s is refused, and not quoted",
  (HTTPS_PROXY) => {
    expect(() => settingsWith({ HTTPS_PROXY })).toThrow(/^HTTPS_PROXY must look like(?!.*hunter2)/);
  },
);
