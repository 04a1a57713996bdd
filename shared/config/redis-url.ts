import type { RedisOptions } from "ioredis";
import { type Environment, StartupError } from "./environment.ts";

export type RedisAddress = Pick<
  RedisOptions,
  | "host"
  | "port"
  | "path"
  | "db"
  | "username"
  | "password"
  | "tls"
  | "sentinels"
  | "name"
  | "sentinelPassword"
>;

const FORM =
  /^(redis|rediss|redis\+sentinel|redis\+unix):\/\/(?:([^:@/]*)(?::(.*))?@)?([^/?]*)([^?]*)(?:\?(.*))?$/;
// An @ in an option would make a login of the host and all that follows it.
const OPTION_BEFORE_AT = /(?::\/\/[^:@/]*|:\d+(?:\/[^?@]*)?|@[^@]*)\?\w+=[^@]*@/;
const HOST = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

export function readRedisAddress(env: Environment): RedisAddress {
  const url = env.secret("RUNWAIT_REDIS_URL");
  if (url === null)
    throw new StartupError("RUNWAIT_REDIS_URL is not set. `runwait serve` can run a private Redis.");
  const address = parseRedisUrl(url);
  for (const secret of [address.password, address.sentinelPassword]) if (secret) env.secrets.add(secret);
  for (const name of ignoredOptions(url, address))
    env.warnings.add(`RUNWAIT_REDIS_URL has the option ${name}, which is ignored. ${OPTIONS}`);
  return address;
}

const OPTIONS =
  "TLS is rediss://, and a database is /NUMBER. The only options are ssl_cert_reqs, with rediss://, " +
  "and sentinel_password, with redis+sentinel://.";

function ignoredOptions(url: string, { tls, sentinels }: RedisAddress): string[] {
  const options = [...new URLSearchParams(FORM.exec(url)?.[6])];
  const isUsed = ([name, value]: [string, string], position: number) =>
    options.findIndex(([other]) => other === name) === position &&
    (name === "ssl_cert_reqs"
      ? tls !== undefined && (value === "none" || value === "required")
      : name === "sentinel_password" && sentinels !== undefined);
  // A stray ? in a password makes an option of the rest, which must not be shown.
  return options
    .filter((option, position) => !isUsed(option, position))
    .map(([name, value]) => (value !== "" && /^\w{1,30}$/.test(name) ? name : "(not shown)"));
}

export function parseRedisUrl(url: string): RedisAddress {
  const [, scheme, username, password, hosts = "", path = "", query] = FORM.exec(url) ?? malformed();
  if (OPTION_BEFORE_AT.test(url)) malformed();
  const login = {
    ...(username && { username: decode(username) }),
    ...(password && { password: decode(password) }),
  };
  if (scheme === "redis+unix") return path && !hosts ? { ...login, path: decode(path) } : malformed();

  const options = new URLSearchParams(query);
  const segments = path.split("/").filter(Boolean);
  if (scheme === "redis+sentinel") {
    const sentinelPassword = options.get("sentinel_password");
    return {
      ...login,
      sentinels: hosts.split(",").map((host) => parseHost(host, 26_379)),
      name: decode(segments[0] ?? malformed()),
      db: parseDatabase(segments.slice(1)),
      ...(sentinelPassword && { sentinelPassword }),
    };
  }
  const server = parseHost(hosts, 6379);
  const tls = {
    // Managed services route by the name in the handshake, which must not be an IP address.
    ...(!/^[\d.]+$|:/.test(server.host) && { servername: server.host }),
    // For a provider whose certificate is self-signed, spelled as redis-py spells it.
    ...(options.get("ssl_cert_reqs") === "none" && { rejectUnauthorized: false }),
  };
  return { ...login, ...server, db: parseDatabase(segments), ...(scheme === "rediss" && { tls }) };
}

function parseHost(text: string, defaultPort: number): { host: string; port: number } {
  const [, ipv6, name = "", port = defaultPort] = HOST.exec(text) ?? malformed();
  return Number(port) <= 65_535 ? { host: ipv6 ?? name, port: Number(port) } : malformed();
}

function parseDatabase([database = "0", ...rest]: string[]): number {
  return /^\d+$/.test(database) && rest.length === 0 ? Number(database) : malformed();
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return malformed();
  }
}

function malformed(): never {
  throw new StartupError(
    "RUNWAIT_REDIS_URL must look like redis://[user:password@]host[:port][/db], rediss://…, " +
      "redis+sentinel://host:port,host:port/name or redis+unix:///path. Percent-encode a password's special characters.",
  );
}
