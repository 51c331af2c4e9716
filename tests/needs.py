"""Skipping for want of data or a service, which CI does not allow."""

import os

import pytest


def need(condition, why):
    """Skip the calling test unless `condition` holds. With CI=true, fail instead."""
    if condition:
        return
    if os.environ.get("CI") == "true":
        pytest.fail(why, pytrace=False)
    pytest.skip(why)
