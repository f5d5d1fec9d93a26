# A GitHub Actions workflow that checks an energy budget, the Verilog and the firmware on each push.
# To use it:
#   1. Copy this file to .github/workflows/ in your repository.
#   2. Copy headset.toml to the root of your repository, and edit it to describe your board.
#   3. Set the repository variable EEGTWIN_SOURCE to eegtwin's git URL: git+https://HOST/PATH@COMMIT
name: Headset

on: [push, pull_request]

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04 # it has the C and C++ compilers that the checks need
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4

      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"

      - name: Install
        id: install
        env:
          EEGTWIN_SOURCE: ${{ vars.EEGTWIN_SOURCE }}
        run: python -m pip install "eegtwin[hil,rtl] @ ${EEGTWIN_SOURCE:?set it to a git URL}"

      - name: Energy budget
        run: eegtwin run headset.toml --junit results/budget.xml --out results/budget

      # For your own Verilog, add --rtl-dir DIR.
      - name: RTL
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: eegtwin rtl verify --junit results/rtl.xml --out results/rtl

      # For your own firmware, add --source-dir DIR. `eegtwin firmware export DIR` writes a copy to edit.
      - name: Board
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: >-
          eegtwin hil emulated:board headset.toml --stress --set duration_s=60
          --junit results/board.xml --out results/board

      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: results
          path: results
