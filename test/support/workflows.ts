const INPUTS = `
      fail: { type: boolean, default: false }
      note: { required: false }`;

const JOBS = `
jobs:
  deploy:
    steps:
      - name: Roll out
        if: inputs.fail
        run: |
          echo "the roll-out broke"
          exit 1
`;

/** Shows the marker in its title. */
export const MARKED = `name: Deploy
run-name: Deploy \${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }${INPUTS}${JOBS}`;

/** Takes the id, so it can report, but does not show it. */
export const REPORTING = MARKED.replace(/^run-name.*\n/m, "");

/** Knows nothing of Runwait. */
export const PLAIN = `name: Plain
on:
  workflow_dispatch:
    inputs:${INPUTS}${JOBS}`;

export const deploy = { repository: "acme/app", workflow: "deploy.yml" };
export const failing = { ...deploy, inputs: { fail: true } };
export const plain = { repository: "acme/app", workflow: "plain.yml" };
export const reporting = { repository: "acme/app", workflow: "reporting.yml" };

export const stepsOf = (count, step = deploy) =>
  Array.from({ length: count }, (_, position) => ({ name: `s${position}`, ...step }));

/** Asks before it works, takes a commit and two values, and reports whatever `outputs` it is given. */
export const GUARDED = `name: Guarded
run-name: Guarded \${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }
      commit: { required: false }
      image: { description: What to roll out, default: latest }
      note: { required: false }
      outputs: { required: false }
jobs:
  deploy:
    steps:
      - uses: acme/runwait/action/guard@main
      - run: echo "the work"
      - uses: acme/runwait/action/report@main
        with:
          outputs: \${{ inputs.outputs }}
`;

export const guarded = { repository: "acme/app", workflow: "guarded.yml" };
