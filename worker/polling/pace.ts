import type { JobNotes } from "#shared/queues/jobs";
import { readBudget } from "#shared/store/github-budget";
import { bookPoll } from "#shared/store/poll-bookings";
import { pointsBesidePolls } from "#shared/store/read-budget";
import { againAt, type JobContext, type JobResult } from "../context.ts";
import { roomForPolls } from "../github/client/read-budget.ts";
import { costOf, CREDIT_MS, POLL_SHARES, type PollKind } from "./poll-cost.ts";

export interface Poller {
  kind: PollKind;
  requester: string;
  name: string;
  /** Called when the next poll must come later than the job wanted. */
  onDelay?: (until: number) => Promise<unknown>;
}

type Used = Omit<NonNullable<JobNotes["booking"]>, "at">;

/** Runs a job that polls. What it spent decides, with everyone else's polls, how soon it may poll again. */
export async function paced(
  job: JobContext,
  poller: Poller,
  poll: () => Promise<JobResult>,
): Promise<JobResult> {
  const { notes, meter } = job;
  // After an outage every poll is overdue at once, so a time that has been missed is booked anew.
  if (notes.booking && Date.now() > notes.booking.at + CREDIT_MS) {
    const at = await book(job, poller, notes.booking, Date.now());
    if (at > Date.now()) return againAt(at, "Waiting for its turn to poll.");
  }

  const result = await poll();
  const { credential } = meter;
  delete notes.booking;
  if (credential === null) return result;
  const wantedAt = result.kind === "again" ? result.at : 0;
  const at = await book(job, poller, { ...meter, credential }, wantedAt);
  return result.kind === "again" && at > wantedAt
    ? againAt(at, `${result.message} Polls are spaced out, to keep within GitHub's limits.`)
    : result;
}

async function book(
  { db, settings, notes }: JobContext,
  poller: Poller,
  used: Used,
  wantedAt: number,
): Promise<number> {
  const [{ budget }, otherPoints] = await Promise.all([
    readBudget(db, used.credential),
    pointsBesidePolls(db, used.credential),
  ]);
  const cost = costOf(used, { room: roomForPolls(settings, otherPoints), budget, now: Date.now() });
  const freeAt = await bookPoll(
    db,
    { ...poller, credential: used.credential, kindShare: POLL_SHARES[poller.kind], wantedAt },
    cost,
    CREDIT_MS,
  );
  // Round up to a multiple of the interval, so that polls which ask the same question can share one request.
  const at = freeAt > wantedAt ? Math.ceil(freeAt / settings.pollMs) * settings.pollMs : wantedAt;
  notes.booking = { ...used, at };
  if (wantedAt > 0 && at > wantedAt + settings.pollMs) await poller.onDelay?.(at);
  return at;
}
