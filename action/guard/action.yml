name: Runwait guard
description: Fails the job unless this is the one run that Runwait wants, on the commit that it wants.
branding: { icon: shield, color: blue }
inputs:
  url: { description: The service's address., required: true }
  secret: { description: "RUNWAIT_CALLBACK_SECRET, in place of the job's OIDC token." }
  audience: { description: The audience of the job's OIDC token., default: runwait }
  runwait-id: { description: "By default, the workflow's runwait_id input." }
  retry-for: { description: Seconds to keep asking while the service is down., default: "300" }
runs:
  using: node24
  main: main.mjs
