import type { buildConnector, Dispatcher } from "undici";
import { type Environment, StartupError } from "../config/environment.ts";

export type Fetch = typeof fetch;

// A proxy that accepts a connection and never answers would otherwise hold it for five minutes.
const TUNNEL_MS = 10_000;

/** Through a proxy, no byte of the request was written: there was no tunnel, or no TLS within it. */
export class NoTunnel extends Error {}

/**
 * `fetch`, by way of the proxy that `HTTPS_PROXY` or `HTTP_PROXY` names, except for the hosts in `NO_PROXY`.
 * A variable is not judged if it would never be used, as may show from the `only` address that will be called.
 */
export function fetchFor(env: Environment, only: URL | null = null): Fetch {
  const noProxy = env.text("no_proxy") ?? env.text("NO_PROXY") ?? "";
  if (noProxy === "*" || (only && isListed(only, noProxy))) return (...args) => fetch(...args);
  const httpsProxy = only?.protocol === "http:" ? "" : readProxy(env, "HTTPS_PROXY");
  const proxies = { httpsProxy, httpProxy: only && httpsProxy ? "" : readProxy(env, "HTTP_PROXY") };
  if (proxies.httpProxy === "" && proxies.httpsProxy === "") return (...args) => fetch(...args);

  let loading: Promise<Dispatcher> | undefined;
  return async (input, init) => {
    const agent = await (loading ??= openAgent({ ...proxies, noProxy }));
    const progress = { hasBegun: false };
    const dispatcher = agent.compose(noting(progress)) as unknown as RequestInit["dispatcher"];
    try {
      return await fetch(input, { ...init, dispatcher });
    } catch (error) {
      throw progress.hasBegun ? error : new NoTunnel("No connection was made.", { cause: error });
    }
  };
}

/** Only by name. undici knows the rest of the list's rules. */
const isListed = ({ hostname }: URL, noProxy: string) =>
  noProxy
    .split(/[,\s]+/)
    .some((entry) => entry !== "" && `.${hostname}`.endsWith(entry.replace(/^(\*?\.)?/, ".")));

/** Loaded only by those who have a proxy: it would double the time that a client command takes to start. */
async function openAgent(options: { httpProxy: string; httpsProxy: string; noProxy: string }) {
  const { EnvHttpProxyAgent, Pool } = await import("undici");
  const clientFactory = (proxy: URL, given: object) => {
    const { connect } = given as { connect: buildConnector.connector };
    // undici would give TLS a proxy's IP address as its name, which Node deprecates.
    const dial: typeof connect = (where, done) => {
      connect({ ...where, servername: undefined }, done);
    };
    return new Pool(proxy, { connect: dial, headersTimeout: TUNNEL_MS }).compose(loggingIn(proxy));
  };
  return new EnvHttpProxyAgent({ ...options, clientFactory });
}

/** undici logs in only if there is a password. */
function loggingIn({ username, password }: URL): Dispatcher.DispatcherComposeInterceptor {
  const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString("base64");
  const added = username === "" ? {} : { "proxy-authorization": `Basic ${login}` };
  return (dispatch) => (options, handler) =>
    dispatch({ ...options, headers: { ...(options.headers as Record<string, string>), ...added } }, handler);
}

/** undici tells a request's handler just before it writes the first byte. */
function noting(progress: { hasBegun: boolean }): Dispatcher.DispatcherComposeInterceptor {
  return (dispatch) => (options, handler) => {
    const begin = handler.onRequestStart?.bind(handler);
    handler.onRequestStart = (...args) => {
      progress.hasBegun = true;
      begin?.(...args);
    };
    return dispatch(options, handler);
  };
}

/** Empty if there is none. The lower-case name wins, as it does for curl. */
function readProxy(env: Environment, upperCase: string): string {
  const name = env.text(upperCase.toLowerCase()) === null ? upperCase : upperCase.toLowerCase();
  const given = env.text(name);
  if (given === null) return "";
  const address = given.includes("://") ? given : `http://${given}`;
  try {
    const { protocol, username, password } = new URL(address);
    // Some proxies take a token as the user's name.
    const [, secret = ""] = [username, password === "" ? username : password].map(decodeURIComponent);
    if (secret !== "") env.secrets.add(secret).add(encodeURIComponent(secret));
    if (protocol === "http:" || protocol === "https:") return address;
  } catch {
    // The parser's message would quote the password.
  }
  throw new StartupError(
    `${name} must look like http://[user:password@]host:port. Percent-encode a password's special characters.`,
  );
}
