"""Checks that are too slow or need too much for every CI run. scripts/check-deploy runs them.

They have the harness and the fixtures of tests/e2e.
"""

pytest_plugins = ["e2e.conftest"]
