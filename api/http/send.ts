import type { ServerResponse } from "node:http";
import { Reservation } from "#shared/memory-budget";

/** Up to this size a socket takes a body at once, so no reader can make us hold it. */
export const SOCKET_BYTES = 64 * 1024;
const SLOW_MS = 2000;
const STALLED_MS = 30_000;
const LONGEST_SEND_MS = 600_000;

export function sendJson(response: ServerResponse, status: number, body: object): void {
  sendText(response, status, JSON.stringify(body));
}

/** Throws `NoMemory`, with nothing sent, if a large body has no room. */
export function sendText(response: ServerResponse, status: number, text: string, type?: string): void {
  if (text.length <= SOCKET_BYTES) {
    writeHead(response, status, Buffer.byteLength(text), type);
    response.end(text);
    return;
  }
  const [body, reservation] = [Buffer.from(text), new Reservation()];
  reservation.resize(body.length);
  const onSlow = (cutOff: () => void) => {
    if (reservation.isSmall) reservation.setEvictable(cutOff);
  };
  void sendLarge(response, { status, parts: [body], type, onSlow }).then(() => {
    reservation.release();
  });
}

interface LargeReply {
  status: number;
  parts: Buffer[];
  type: string | undefined;
  /** Called if it is still being sent after a while. A slow reader of a small reply should give way to others. */
  onSlow: (cutOff: () => void) => void;
}

/** Resolves once the parts are needed no more: they have been sent, or the reader has left or been cut off. */
export function sendLarge(
  response: ServerResponse,
  { status, parts, type, onSlow }: LargeReply,
): Promise<void> {
  if (response.destroyed || response.req.socket.destroyed) return Promise.resolve();
  writeHead(
    response,
    status,
    parts.reduce((sum, { length }) => sum + length, 0),
    type,
  );
  for (const part of parts) response.write(part);
  response.end();

  return new Promise((resolve) => {
    const { socket } = response.req;
    const cutOff = () => socket.destroy();
    const timers = [setTimeout(onSlow, SLOW_MS, cutOff), setTimeout(cutOff, LONGEST_SEND_MS)];
    const finish = () => {
      timers.forEach(clearTimeout);
      socket.off("close", finish);
      resolve();
    };
    response.setTimeout(STALLED_MS, cutOff).once("close", finish);
    // A response that waits behind another on its connection does not hear of that closing.
    socket.once("close", finish);
  });
}

function writeHead(
  response: ServerResponse,
  status: number,
  length: number,
  type = "application/json",
): void {
  response.writeHead(status, {
    "content-type": type,
    "content-length": length,
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
  });
}
