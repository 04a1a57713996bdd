// An action has no dependencies, and Node's own fetch honours no proxy unless the runner started it so.
import http from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import { buffer } from "node:stream/consumers";
import tls from "node:tls";

/** @typedef {{ method?: string, headers: Record<string, string>, body?: string, signal: AbortSignal }} Sending */

/** A mistake in the job's set-up, or the service's no. Trying again would not help. */
export class Refusal extends Error {}

/**
 * Like `fetch`, by way of the proxy that the environment names. It follows no redirect.
 * @param {URL} url
 * @param {Sending} sending
 */
export async function send(url, { body, ...options }) {
  const proxy = proxyFor(url, process.env);
  if (!proxy) return fetch(url, { ...options, body, redirect: "manual" });

  const tunnel = await openTunnel(proxy, url, options.signal);
  const host = bare(url.hostname);
  const createConnection = () =>
    url.protocol === "https:"
      ? tls.connect({ socket: tunnel, host, servername: isIP(host) ? "" : host })
      : tunnel;
  try {
    const request = transportOf(url).request(url, {
      ...options,
      headers: { ...options.headers, host: url.host },
      createConnection,
    });
    /** @type {http.IncomingMessage} */
    const reply = await new Promise((resolve, reject) => {
      request.on("response", resolve).on("error", reject).end(body);
    });
    const bytes = await buffer(reply);
    const headers = Object.entries(reply.headers).map(([name, value]) => [name, String(value)]);
    return new Response(bytes.length > 0 ? bytes : null, { status: reply.statusCode, headers });
  } finally {
    tunnel.destroy();
  }
}

/**
 * The runner's rules, so that this step goes the way that the job's other Actions do.
 * @param {URL} url
 * @param {Record<string, string | undefined>} env
 */
export function proxyFor(url, env) {
  const variable = (/** @type {string} */ name) =>
    [env[name.toLowerCase()]?.trim(), env[name]?.trim()].find(Boolean);
  const given = variable(url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY");
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  const isExcepted = (variable("NO_PROXY") ?? "").split(/[,\s]+/).some((entry) => {
    const [, name = "", port = portOf(url)] = /^\.?(.*?)(?::(\d+))?$/.exec(entry.toLowerCase()) ?? [];
    return entry === "*" || (name !== "" && port === portOf(url) && `.${url.hostname}`.endsWith(`.${name}`));
  });
  if (given === undefined || isLoopback || isExcepted) return null;

  const address = given.includes("://") ? given : `http://${given}`;
  if (!/^https?:/i.test(address) || /%(?![0-9a-f]{2})/i.test(address) || !URL.canParse(address))
    throw new Refusal(
      "HTTPS_PROXY and HTTP_PROXY must look like http://[user:password@]host:port, with special characters percent-encoded.",
    );
  return new URL(address);
}

/**
 * @param {URL} proxy
 * @param {URL} url
 * @param {AbortSignal} signal
 */
async function openTunnel(proxy, url, signal) {
  const path = `${url.hostname}:${portOf(url)}`;
  const login = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString("base64");
  const headers = { host: path, ...(proxy.username && { "proxy-authorization": `Basic ${login}` }) };
  const host = bare(proxy.hostname);
  const where = { host, port: portOf(proxy), servername: isIP(host) ? "" : host };
  const request = transportOf(proxy).request({
    ...where,
    method: "CONNECT",
    path,
    headers,
    signal,
    agent: false,
  });
  /** @type {[http.IncomingMessage, import("node:net").Socket]} */
  const [{ statusCode }, socket] = await new Promise((resolve, reject) => {
    request
      .on("connect", (reply, socket) => {
        resolve([reply, socket]);
      })
      .on("error", reject)
      .end();
  });
  if (statusCode === 200) return socket.on("error", ignore);
  socket.destroy();
  throw new Error(`the proxy answered ${statusCode ?? ""}`);
}

const transportOf = (/** @type {URL} */ { protocol }) => (protocol === "https:" ? https : http);
const portOf = (/** @type {URL} */ { port, protocol }) => port || (protocol === "https:" ? "443" : "80");
const bare = (/** @type {string} */ hostname) => hostname.replace(/^\[|\]$/g, "");

function ignore() {
  // An error that comes later also fails whatever is being awaited then.
}
