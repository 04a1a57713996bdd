import { readFileSync } from "node:fs";
import { decodeText, UnreadableText } from "../text/decode.ts";
import { whyUnreadable } from "../text/file-errors.ts";

export type Variables = Record<string, string | undefined>;

/** A reason not to start, in words for the operator. */
export class StartupError extends Error {}

/** Typed access to environment variables. Every error names the variable and never quotes a secret. */
export class Environment {
  /** Every secret read so far, for the logger to keep out of its lines. */
  readonly secrets = new Set<string>();
  /** Every name that has been looked for, whether it was set or not. */
  readonly asked = new Set<string>();
  /** What was given and is being ignored, or will not work as meant. */
  readonly warnings = new Set<string>();
  readonly #variables: Variables;

  constructor(variables: Variables) {
    this.#variables = variables;
  }

  text(name: string): string | null {
    this.asked.add(name);
    const value = this.#variables[name]?.trim() ?? "";
    return value === "" ? null : value;
  }

  secret(name: string): string | null {
    const inline = this.text(name);
    const path = this.text(`${name}_FILE`);
    if (inline !== null && path !== null) throw new StartupError(`Set ${name} or ${name}_FILE, not both.`);
    const value = path === null ? inline : readSecretFile(name, path);
    if (value !== null) this.secrets.add(value);
    return value;
  }

  /** A secret that travels in a header. */
  token(name: string): string | null {
    const value = this.secret(name);
    if (value !== null && !/^[\x21-\x7e]+$/.test(value)) {
      const holder = this.text(name) === null ? `${name}_FILE's file` : name;
      throw new StartupError(
        `${holder} must hold only the token: printable ASCII without spaces or line breaks.`,
      );
    }
    return value;
  }

  /** Given in seconds, returned in milliseconds. */
  duration(name: string, { mayBeZero = false, maxSeconds = 86_400 } = {}): number | null {
    const fits = (seconds: number) => (mayBeZero || seconds >= 0.001) && seconds <= maxSeconds;
    const expected = `a number of seconds ${mayBeZero ? "from 0" : "above 0"} up to ${maxSeconds}`;
    const seconds = this.#number(name, /^(\d+\.?\d*|\.\d+)$/, fits, expected);
    return seconds === null ? null : Math.round(seconds * 1000);
  }

  integer(name: string, min: number, max = 1e9): number | null {
    return this.#number(name, /^\d+$/, (n) => n >= min && n <= max, `a whole number from ${min} to ${max}`);
  }

  /** Kubernetes and Docker's links set NAME_PORT to the address of any service that is called NAME. */
  port(name: string): number | null {
    if (!/^(tcp|udp|sctp):\/\//.test(this.text(name) ?? "")) return this.integer(name, 0, 65_535);
    this.warnings.add(
      `${name} is a service's address, as Kubernetes sets it, and is ignored. Set it to a port.`,
    );
    return null;
  }

  flag(name: string): boolean | null {
    const value = this.text(name);
    if (value === null) return null;
    if (/^(true|1|yes|on)$/i.test(value)) return true;
    if (/^(false|0|no|off)$/i.test(value)) return false;
    throw invalid(name, "true or false", value);
  }

  matching(name: string, pattern: RegExp, expected: string): string | null {
    const value = this.text(name);
    if (value !== null && !pattern.test(value)) throw invalid(name, expected, value);
    return value;
  }

  url(name: string): string | null {
    const value = this.text(name);
    if (value !== null && !isHttpUrl(value)) {
      throw new StartupError(`${name} must be an http:// or https:// URL without a user name or password.`);
    }
    return value?.replace(/\/+$/, "") ?? null;
  }

  #number(name: string, form: RegExp, fits: (value: number) => boolean, expected: string): number | null {
    const value = this.matching(name, form, expected);
    if (value !== null && !fits(Number(value))) throw invalid(name, expected, value);
    return value === null ? null : Number(value);
  }
}

export function isHttpUrl(text: string): boolean {
  const url = URL.canParse(text) ? new URL(text) : null;
  return (
    (url?.protocol === "http:" || url?.protocol === "https:") && url.username === "" && url.password === ""
  );
}

export const isLoopback = (url: string): boolean =>
  ["127.0.0.1", "localhost", "[::1]"].includes(new URL(url).hostname);

function invalid(name: string, expected: string, value: string): StartupError {
  return new StartupError(`${name} must be ${expected}, not ${JSON.stringify(value)}.`);
}

function readSecretFile(name: string, path: string): string {
  let value;
  try {
    value = decodeText(readFileSync(path)).trim();
  } catch (error) {
    // The path is not quoted: the secret itself may have been put there by mistake.
    const why = error instanceof UnreadableText ? `cannot be read: ${error.message}` : whyUnreadable(error);
    throw new StartupError(`${name}_FILE ${why}.`);
  }
  if (value === "") throw new StartupError(`${name}_FILE names an empty file.`);
  return value;
}
