import { postToAttempt } from "../from-run.mjs";
import { log, runStep } from "../runner.mjs";

await runStep(async () => {
  const claim = () => JSON.stringify({ run_id: process.env.GITHUB_RUN_ID, sha: process.env.GITHUB_SHA });
  if (await postToAttempt("claim", claim)) log("This is the run that Runwait follows. It may go on.");
});
