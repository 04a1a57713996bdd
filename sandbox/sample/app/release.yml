name: Release
run-name: Release ${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }
      commit: { description: The commit to check out, required: true }
      image: { description: The image to roll out }
jobs:
  release:
    runs-on: ubuntu-latest
    permissions: { id-token: write, contents: read }
    steps:
      - uses: acme/runwait/action/guard@main
        with:
          url: ${{ vars.RUNWAIT_URL }}
      - uses: actions/checkout@v4
        with:
          ref: ${{ inputs.commit }}
      - run: |
          echo "Rolled out the image"
          sleep 1
