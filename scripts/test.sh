#!/bin/bash
source scripts/test_tools.sh
build all
exec "$PYTHON" -B -m pytest "$@"
