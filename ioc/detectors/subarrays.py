"""Where kinds of detector that were written for the second release import these from."""

from ioc.exposure.subarrays import *  # noqa: F403
