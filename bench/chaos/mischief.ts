import { setTimeout as sleep } from "node:timers/promises";
import { type Dice, pick } from "#rig/dice";
import type { Fleet } from "#rig/fleet";
import type { Answer, Received } from "#rig/receiver";
import type { RedisServer } from "#rig/redis";
import type { Fault } from "#sandbox/github/traffic";
import type { GitHubWorld } from "#sandbox/github/world";

type Trick<Value> = [weight: number, choice: [name: string | null, value: Value]];

const DISPATCH_TRICKS: Trick<Omit<Fault, "on"> | undefined>[] = [
  [880, [null, undefined]],
  [35, ["dispatch: 500, with a run", { status: 500, takesEffect: true }]],
  [35, ["dispatch: 502, no run", { status: 502 }]],
  [12, ["dispatch: hang, with a run", { connection: "hang", takesEffect: true }]],
  [12, ["dispatch: hang, no run", { connection: "hang" }]],
  [12, ["dispatch: reset, with a run", { connection: "reset", takesEffect: true }]],
  [10, ["dispatch: reset, no run", { connection: "reset" }]],
  [4, ["rate limit", { status: 403, message: "secondary rate limit", retryAfterSeconds: 1 }]],
];

const READ_TRICKS: typeof DISPATCH_TRICKS = [
  [974, [null, undefined]],
  [20, ["read: 503", { status: 503 }]],
  [5, ["read: hang", { connection: "hang" }]],
  [1, ["rate limit", { status: 429, retryAfterSeconds: 1 }]],
];

const WEBHOOK_TRICKS: Trick<number[]>[] = [
  [55, [null, [0]]],
  [15, ["webhook: lost", []]],
  [15, ["webhook: repeated", [0, 700]]],
  [15, ["webhook: late, so out of order", [1500]]],
];

/** Everything that goes wrong on purpose, and a count of each kind. */
export class Mischief {
  readonly counts = new Map<string, number>();
  readonly #dice: Dice;
  readonly #asked = new Map<string, number>();

  constructor(dice: Dice) {
    this.#dice = dice;
  }

  infect(github: GitHubWorld): void {
    github.traffic.intercept = ({ operation, body, url }) => {
      if (operation !== "dispatch") return this.#play(READ_TRICKS, "read");
      const { label, ...inputs } = (body as { inputs: Record<string, string> }).inputs;
      // Someone else starts the same workflow at the same moment.
      if (this.#roll(`decoy ${label ?? ""}`) < 0.05) {
        const [, repository = "", id] = /^\/repos\/(.*)\/actions\/workflows\/(\d+)/.exec(url) ?? [];
        const workflow = [...github.repository(repository).workflows.values()].find(
          (known) => known.id === Number(id),
        );
        github.startRun(repository, workflow?.file ?? "", {
          inputs: { label: "decoy", fate: inputs.fate === "fail" ? "pass" : "fail" },
        });
        this.#count("someone else's run, with the other verdict");
      }
      return this.#play(DISPATCH_TRICKS, `dispatch ${label ?? ""}`);
    };
    github.webhooks.plan = () => this.#play(WEBHOOK_TRICKS, "webhook");
  }

  /** Refuses some notifications, but each only once: later tries are minutes apart. */
  answerNotification({ headers }: Received): Answer {
    const id = headers["webhook-id"] ?? "";
    const first = !this.#asked.has(id);
    this.#asked.set(id, 1);
    if (!first || this.#roll("notification") >= 0.05) return { status: 204 };
    this.#count("receiver: 500");
    return { status: 500 };
  }

  /** Kills an API, a worker or Redis every few seconds, each kind in turn, and starts it again. */
  async killUntil(stop: AbortSignal, fleet: Fleet, redis: RedisServer | null): Promise<void> {
    const rota = ["worker", "api", "worker", ...(redis ? ["redis"] : [])];
    for (let turn = 0; ; turn += 1) {
      await sleep(500 + 2500 * this.#roll("pause"));
      if (stop.aborted) return;
      const role = rota[turn % rota.length] ?? "";
      const candidates = fleet.members.filter((member) => member.role === role);
      const victim = candidates[Math.floor(this.#roll("victim") * candidates.length)];
      this.#count(`SIGKILL: ${role}`);
      if (victim) await fleet.restart(victim);
      else await redis?.kill().then(() => sleep(1000 * this.#roll("outage")).then(() => redis.start()));
    }
  }

  #roll(question: string): number {
    const times = this.#asked.get(question) ?? 0;
    this.#asked.set(question, times + 1);
    return this.#dice(question, times);
  }

  #play<Value>(tricks: Trick<Value>[], question: string): Value {
    const [name, value] = pick(this.#roll(question), tricks);
    if (name !== null) this.#count(name);
    return value;
  }

  #count(name: string): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
  }
}
