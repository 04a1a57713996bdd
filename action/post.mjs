// Runs when the job ends. In a container, a cancel's signals never reach the main step, so it is done here.
import { cancelIfStillWaiting } from "./cancel.mjs";
import { runStep } from "./runner.mjs";

await runStep(() => cancelIfStillWaiting(process.env.STATE_waiting_for));
