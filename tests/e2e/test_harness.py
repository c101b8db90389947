"""What lets the tests run side by side."""

import subprocess
import sys
from pathlib import Path

from harness import TIMEOUT, free_address, free_template


def addresses(count):
    templates = [free_template() for _ in range(count // 100)]
    return [free_address() for _ in range(count)] + [
        template.format(index=index) for template in templates for index in range(10)]


def test_no_address_is_given_twice_in_one_process_or_in_two():
    ours = addresses(500)
    theirs = subprocess.check_output(
        [sys.executable, "-c", "from test_harness import addresses; print(*addresses(500))"],
        cwd=Path(__file__).parent, text=True, timeout=TIMEOUT).split()
    assert len({*ours, *theirs}) == 1100
