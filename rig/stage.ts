import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { newToken } from "#cli/commands/token";
import { startSandbox } from "#sandbox/start";
import type { Variables } from "#shared/config/environment";
import { Fleet, type FleetOptions } from "./fleet.ts";

export const TOKEN = newToken();
export const AUTHORIZATION = { authorization: `Bearer ${TOKEN}` };
const WEBHOOK_SECRET = newToken();

/** Owns everything that a run starts, and stops it in reverse order, on Ctrl-C too. */
export class Stage {
  readonly #stops: (() => unknown)[] = [];

  static async run<Result>(act: (stage: Stage) => Promise<Result>): Promise<Result> {
    const stage = new Stage();
    const interrupt = () => void stage.#stop().then(() => process.exit(130));
    process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
    try {
      return await act(stage);
    } finally {
      await stage.#stop();
      process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
    }
  }

  own<Thing extends { stop(): unknown }>(thing: Thing): Thing {
    this.#stops.push(() => thing.stop());
    return thing;
  }

  file(content: object): string {
    const folder = mkdtempSync(join(tmpdir(), "runwait-bench-"));
    this.#stops.push(() => {
      rmSync(folder, { recursive: true });
    });
    writeFileSync(join(folder, "file.json"), JSON.stringify(content));
    return join(folder, "file.json");
  }

  /** A sandbox, and a fleet with no processes yet that is set up to use it. */
  async install(redisUrl: string, variables: Variables = {}, options?: FleetOptions) {
    const sandbox = this.own(await startSandbox());
    const settings: Variables = {
      ...sandbox.variables,
      RUNWAIT_REDIS_URL: redisUrl,
      RUNWAIT_ADMIN_TOKEN: TOKEN,
      GITHUB_WEBHOOK_SECRET: WEBHOOK_SECRET,
      ...variables,
    };
    const sendWebhooksTo = (apiUrls: string[]) => {
      const urls = apiUrls.map((url) => `${url}/api/github/webhook`);
      sandbox.github.webhooks.hook = { urls, secret: WEBHOOK_SECRET, contentType: "json" };
    };
    return {
      github: sandbox.github,
      settings,
      fleet: this.own(new Fleet(settings, options)),
      sendWebhooksTo,
    };
  }

  async #stop(): Promise<void> {
    for (const stop of this.#stops.splice(0).reverse()) await stop();
  }
}
