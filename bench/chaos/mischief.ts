import { setTimeout as sleep } from "node:timers/promises";
import { type Dice, pick } from "#rig/dice";
import type { Fleet } from "#rig/fleet";
import type { Answer, Received } from "#rig/receiver";
import type { RedisServer } from "#rig/redis";
import type { Fault } from "#sandbox/github/traffic";
import type { GitHubWorld } from "#sandbox/github/world";
import { PINNED, REPOSITORY } from "./world.ts";

type Trick<Value> = [weight: number, choice: [name: string | null, value: Value]];

const DISPATCH_TRICKS: Trick<Omit<Fault, "on"> | undefined>[] = [
  [860, [null, undefined]],
  [5, ["dispatch: a stray 401", { status: 401 }]],
  [5, ["dispatch: a stray 404", { status: 404 }]],
  [35, ["dispatch: 500, with a run", { status: 500, takesEffect: true }]],
  [35, ["dispatch: 502, no run", { status: 502 }]],
  [12, ["dispatch: hang, with a run", { connection: "hang", takesEffect: true }]],
  [12, ["dispatch: hang, no run", { connection: "hang" }]],
  [12, ["dispatch: reset, with a run", { connection: "reset", takesEffect: true }]],
  [10, ["dispatch: reset, no run", { connection: "reset" }]],
  [4, ["rate limit", { status: 403, message: "secondary rate limit", retryAfterSeconds: 1 }]],
];

// Twice the settle time.
const LATE_RUN = { status: 500, takesEffectAfterMs: 8000 };
const LATE_STATUS = { status: 502, takesEffectAfterMs: 2500 };
const HANGING = { everyMs: 40_000, forMs: 15_000 };

const READ_TRICKS: typeof DISPATCH_TRICKS = [
  [966, [null, undefined]],
  [4, ["read: a stray 401", { status: 401 }]],
  [4, ["read: a stray 404", { status: 404 }]],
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
  readonly late = new Map<string, number>();
  readonly #dice: Dice;
  readonly #asked = new Map<string, number>();

  constructor(dice: Dice) {
    this.#dice = dice;
  }

  /** With `isPlain`, only what every release withstands. */
  infect(github: GitHubWorld, isPlain: boolean): void {
    const startedAt = Date.now();
    const play = (tricks: typeof DISPATCH_TRICKS, question: string) =>
      this.#play(isPlain ? tricks.filter(([, [name]]) => !name?.includes("stray")) : tricks, question);

    github.traffic.intercept = ({ operation, body, url }) => {
      if (url.includes(REPOSITORY.hanging) && (Date.now() - startedAt) % HANGING.everyMs < HANGING.forMs)
        return this.#did("a repository hangs", { connection: "hang" } as const);
      if (operation === "create-status" && this.#roll("status") < 0.05)
        return this.#did("status: 502, and lands late", LATE_STATUS);
      if (operation === "cancel" && this.#dice(url) < 0.3)
        return this.#did("cancel: 409, as every time for this run", { status: 409 });
      if (operation !== "dispatch") return play(READ_TRICKS, "read");

      const { label = "", ...inputs } = (body as { inputs: Record<string, string> }).inputs;
      this.#meddle(github, url, label, inputs.fate === "fail" ? "pass" : "fail");
      // A late run without a marker could be taken for a later attempt's, which no judge could excuse by its label.
      if (isPlain || !inputs.runwait_id || this.#roll(`late ${label}`) >= 0.02)
        return play(DISPATCH_TRICKS, `dispatch ${label}`);
      this.late.set(label, (this.late.get(label) ?? 0) + 1);
      return this.#did("dispatch: 500, with a run after the settle time", LATE_RUN);
    };
    github.webhooks.plan = () => this.#play(WEBHOOK_TRICKS, "webhook");
  }

  /** What others do at the very moment of a dispatch. */
  #meddle(github: GitHubWorld, url: string, label: string, otherFate: string): void {
    const [, repository = "", id] = /^\/repos\/(.*)\/actions\/workflows\/(\d+)/.exec(url) ?? [];
    const isPushedTo =
      label.endsWith(PINNED) || [REPOSITORY.pushedTo, REPOSITORY.ordered].includes(repository);
    if (isPushedTo && this.#roll(`push ${label}`) < 0.3)
      this.#did("a push that beats the dispatch", github.push(repository));
    if (this.#roll(`decoy ${label}`) >= 0.05) return;
    const workflow = [...github.repository(repository).workflows.values()].find(
      (known) => known.id === Number(id),
    );
    const inputs = { label: "decoy", fate: otherFate };
    this.#did(
      "someone else's run, with the other verdict",
      github.startRun(repository, workflow?.file ?? "", { inputs }),
    );
  }

  async muteUntil(stop: AbortSignal, relay: { mute(): void }): Promise<void> {
    // The service has 30 s to notice.
    for (
      let pauseMs = 8000;
      await sleep(pauseMs, true, { signal: stop }).catch(() => false);
      pauseMs = 50_000
    ) {
      relay.mute();
      this.#count("every open Redis connection goes mute");
    }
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

  #did<Value>(name: string, value: Value): Value {
    this.#count(name);
    return value;
  }

  #count(name: string): void {
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
  }
}
