import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A TCP relay on loopback, whose open connections can go mute as behind a firewall that has forgotten them. */
export async function startRelay(port: number) {
  const links = new Set<{ ends: Socket[]; isMute: boolean }>();
  let cutsAt: string | null = null;

  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect(port, "127.0.0.1");
    const link = { ends: [client, upstream], isMute: false };
    links.add(link);
    const join = (from: Socket, to: Socket) =>
      from
        .on("data", (chunk) => {
          if (from === client && cutsAt !== null && chunk.includes(cutsAt)) {
            cutsAt = null;
            client.destroy();
          } else if (!link.isMute) to.write(chunk);
        })
        .on("end", () => link.isMute || to.end())
        .on("close", () => link.isMute || (links.delete(link) && to.destroy()))
        .on("error", () => undefined);
    join(client, upstream);
    join(upstream, client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    port: (server.address() as AddressInfo).port,
    upstream: port,
    /** Muted connections that their client has yet to give up. */
    stillMute: () => [...links].filter(({ isMute, ends }) => isMute && ends[0]?.readable).length,
    mute() {
      for (const link of links) link.isMute = true;
    },
    /** Closes the next connection that sends this text, which does not get through. */
    cutAt(text: string) {
      cutsAt = text;
    },
    hasCut: () => cutsAt === null,
    async stop() {
      const closed = once(server.close(), "close");
      for (const { ends } of links) for (const end of ends) end.destroy();
      await closed;
    },
  };
}
