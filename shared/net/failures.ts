import { certificateRemedy, isBadCertificate } from "./certificates.ts";
import { NoTunnel } from "./proxy.ts";

function chainOf(error: unknown): NodeJS.ErrnoException[] {
  // By its shape, since an abort is a DOMException.
  const isError = typeof error === "object" && error !== null && "message" in error;
  return isError ? [error as Error, ...chainOf((error as Error).cause)] : [];
}

const rootOf = (error: unknown): NodeJS.ErrnoException => chainOf(error).at(-1) ?? new Error("no answer");

/** Why a `fetch` failed, in a few words. It never holds the URL, which may be a secret. */
export function causeOf(error: unknown): string {
  const root = rootOf(error);
  const { code, message, name } = root;
  if (isBadCertificate(root)) return `${code ?? ""}. ${certificateRemedy(root).slice(0, -1)}`;
  const status = /^Proxy response \((\d+)\)/.exec(message)?.[1];
  if (status !== undefined) return `the proxy answered ${status}`;
  const timedOut = name === "TimeoutError" || name === "AbortError";
  const cause = timedOut ? "no answer in time" : (code ?? message);
  return chainOf(error).some((link) => link instanceof NoTunnel) ? `${cause}, with a proxy set` : cause;
}

/** True only if the request certainly never left. */
export function neverConnected(error: unknown): boolean {
  return chainOf(error).some((link) => link instanceof NoTunnel) || beforeAnyByte(rootOf(error));
}

/** Waiting does not mend a certificate that we reject, or a proxy that turns us away. */
export function isMisconfigured(error: unknown): boolean {
  const root = rootOf(error);
  return isBadCertificate(root) || root.message.startsWith("Proxy response");
}

function beforeAnyByte(error: NodeJS.ErrnoException): boolean {
  // One error for each of the host's addresses.
  if ("errors" in error) return (error.errors as Error[]).every(beforeAnyByte);
  const { syscall, code } = error;
  return (
    syscall === "connect" ||
    syscall === "getaddrinfo" ||
    code === "UND_ERR_CONNECT_TIMEOUT" ||
    isBadCertificate(error)
  );
}
