name: Build
run-name: Build ${{ inputs.runwait_id }}
on:
  workflow_dispatch:
    inputs:
      runwait_id: { required: false }
jobs:
  build:
    runs-on: ubuntu-latest
    permissions: { id-token: write }
    steps:
      - run: |
          echo "Built the image"
          sleep 1
      - uses: acme/runwait/action/report@main
        with:
          url: ${{ vars.RUNWAIT_URL }}
          outputs: image=acme/app:${{ github.sha }}
