import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { stoppedAfterTest } from "./clean-up.ts";

function serve(server) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => undefined)));
  stoppedAfterTest({
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  });
  return once(server.listen(0, "127.0.0.1"), "listening").then(() => server.address().port);
}

function splice(client, port) {
  const upstream = connect(port, "127.0.0.1");
  for (const [from, to] of [
    [client, upstream],
    [upstream, client],
  ])
    from
      .on("error", () => undefined)
      .on("close", () => to.destroy())
      .pipe(to);
}

/** TLS in front of a plain server on loopback. Returns its port. */
export function tlsFront(url, pemFile) {
  const pem = readFileSync(pemFile);
  return serve(createTlsServer({ key: pem, cert: pem }, (socket) => splice(socket, new URL(url).port)));
}

/** A proxy that alone knows where some hosts are: each is a port on loopback. It reaches nothing else. */
export async function startProxy(ports, login = null) {
  const proxy = { tunnels: [], sockets: [], refusal: null };
  const server = createServer().on("connect", ({ url, headers }, socket) => {
    const [host] = url.split(":");
    const isKnown = !login || headers["proxy-authorization"] === `Basic ${btoa(login)}`;
    const refusal = proxy.refusal ?? (!isKnown ? 407 : ports[host] ? null : 502);
    if (refusal === "hang") return;
    if (refusal === "reset") return socket.destroy();
    if (refusal) return socket.end(`HTTP/1.1 ${refusal} No\r\ncontent-length: 0\r\n\r\n`);
    proxy.tunnels.push(host);
    proxy.sockets.push(socket);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    splice(socket, ports[host]);
  });
  const credentials = login ? `${login.split(":").map(encodeURIComponent).join(":")}@` : "";
  return Object.assign(proxy, {
    url: `http://${credentials}127.0.0.1:${await serve(server)}`,
    /** Closes every tunnel, and answers those that follow with a status, "hang" or "reset". Null opens them again. */
    refuse(refusal) {
      proxy.refusal = refusal;
      for (const socket of proxy.sockets.splice(0)) socket.destroy();
    },
  });
}
