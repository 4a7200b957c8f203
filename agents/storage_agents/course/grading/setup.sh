#!/usr/bin/env bash
# Gradescope runs this once, while it builds the image.
set -euo pipefail
cd "$(dirname "$0")"
[ -f requirements.txt ] || cd /autograder/source

# Ubuntu 22.04 has Python 3.10, which is too old. uv finds or fetches the right one.
if ! python3 -m pip --version; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y python3-pip
fi
python3 -m pip install --upgrade --target tools uv
tools/bin/uv venv --clear --python $python_version venv
tools/bin/uv pip install --no-cache --python venv/bin/python -r requirements.txt

bash run_autograder rehearse "$PWD/.."
