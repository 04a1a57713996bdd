import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, lstatSync, mkdirSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { StartupError, type Variables } from "#shared/config/environment";
import { sha256 } from "#shared/text/digest";
import { supervise } from "./child.ts";
import { findRedis } from "./redis-binary.ts";
import { DURABLE, spawnRedis } from "./redis-process.ts";

// The kernel's limit on a socket's path is 104 bytes on macOS and 108 on Linux.
const LONGEST_SOCKET_FOLDER = 88;

/** A durable Redis with no TCP port, on a socket that only this user can open. */
export async function startPrivateRedis(folder: string, variables: Variables) {
  const binary = await findRedis(variables);
  makePrivateFolder(folder);
  const short = Buffer.byteLength(folder) <= LONGEST_SOCKET_FOLDER;
  const sockets = short
    ? folder
    : makePrivateFolder(join(tmpdir(), `runwait-${sha256(folder).slice(0, 16)}`));
  const socket = join(sockets, "redis.sock");

  // Two servers on one append-only file would ruin it. A socket, unlike a pid file, cannot go stale unnoticed.
  const lockPath = join(sockets, "lock.sock");
  const holder = await dial(lockPath);
  holder?.destroy();
  if (holder) throw new StartupError(`Another Runwait is using ${folder}. Stop it, or set RUNWAIT_DATA_DIR.`);
  rmSync(lockPath, { force: true });
  const lock = createServer((visitor) => visitor.destroy());
  await once(lock.listen(lockPath).unref(), "listening");

  // The Redis of a supervisor that was killed may still be stopping.
  const orphan = await dial(socket);
  if (orphan) await new Promise((closed) => orphan.on("close", closed).resume().write("SHUTDOWN\r\n"));

  const args = [
    "--port",
    "0",
    "--unixsocket",
    socket,
    "--unixsocketperm",
    "700",
    "--dir",
    folder,
    ...DURABLE,
  ];
  const stopRedis = await supervise("private Redis", async () =>
    tiedToThisProcess(await spawnRedis(binary, args)),
  );
  return {
    url: `redis+unix://${socket.split("/").map(encodeURIComponent).join("/")}`,
    async stop() {
      await stopRedis();
      lock.close();
    },
  };
}

/** However this process dies, its end of the pipe closes, and the shell at the other end stops the child. */
function tiedToThisProcess(child: ChildProcess): ChildProcess {
  const script = 'read -r _ || kill "$0"';
  const watchdog = spawn("/bin/sh", ["-c", script, String(child.pid)], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  // Without a shell, the next start still stops what was left.
  watchdog.on("error", () => undefined);
  return child.once("exit", () => watchdog.kill());
}

function makePrivateFolder(path: string): string {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  if (lstatSync(path).uid !== process.getuid?.()) throw new StartupError(`${path} belongs to another user.`);
  chmodSync(path, 0o700);
  return path;
}

function dial(path: string): Promise<Socket | null> {
  return new Promise((resolve) => {
    const socket: Socket = connect(path, () => {
      resolve(socket);
    }).on("error", () => {
      resolve(null);
    });
  });
}
