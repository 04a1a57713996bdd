import { type DestinationStream, type Logger, pino } from "pino";

export type { Logger };

// A shorter "secret" would blank out ordinary words.
const SHORTEST_SECRET = 8;

/** JSON lines. No code means to log a secret; the last filter is for what libraries put in their errors. */
export function createLogger(
  role: string,
  level: string,
  secrets: ReadonlySet<string>,
  destination?: DestinationStream,
): Logger {
  const scrub = (line: string) => {
    for (const secret of secrets) {
      if (secret.length >= SHORTEST_SECRET)
        line = line.replaceAll(JSON.stringify(secret).slice(1, -1), "[secret]");
    }
    return line;
  };
  return pino(
    {
      level,
      base: { role, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Errors from HTTP and Redis clients carry the whole request, credentials included.
      serializers: {
        err: (error: Error) => ({ type: error.name, message: error.message, stack: error.stack }),
      },
      hooks: { streamWrite: scrub },
    },
    destination,
  );
}

const REPEAT_AFTER_MS = 300_000;
const MOST_REMEMBERED = 1000;
const toldAt = new WeakMap<Logger, Map<string, number>>();

/** For a cause that many tasks meet. Each task says it for itself, so the log need not. */
export function warnOnce(log: Logger, about: object, message: string, kind = message): void {
  const told = toldAt.get(log) ?? new Map<string, number>();
  toldAt.set(log, told);
  const isNews = Date.now() >= (told.get(kind) ?? 0) + REPEAT_AFTER_MS;
  log[isNews ? "warn" : "debug"](about, message);
  if (told.size >= MOST_REMEMBERED) told.clear();
  if (isNews) told.set(kind, Date.now());
}
