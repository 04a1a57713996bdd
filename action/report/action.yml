name: Runwait report
description: Tells Runwait how the run is going, and hands its outputs to the task and to later steps.
branding: { icon: upload, color: blue }
inputs:
  url: { description: The service's address., required: true }
  status: { description: "building, deploying, succeeded, failed or timed_out, or the job's own status." }
  message: { description: Shown on the attempt and in the task's events. }
  outputs: { description: "A JSON object, or one key=value a line. For many lines, key<<END." }
  secret: { description: "RUNWAIT_CALLBACK_SECRET, in place of the job's OIDC token." }
  audience: { description: The audience of the job's OIDC token., default: runwait }
  runwait-id: { description: "By default, the workflow's runwait_id input." }
  retry-for:
    { description: "Seconds to keep trying while the service is down: by default 300, and 30 in a re-run." }
runs:
  using: node24
  main: main.mjs
