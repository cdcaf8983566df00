"""Choices that are made once, while the data are prepared, and that rest on numbers which may be fitted.

The data cannot change from one parameter vector to the next. So such a choice uses each fitted number's `value`, or
else its prior's median. It reaches the run's fingerprint through the prepared data, and it is checked at the best fit.
"""

from collections.abc import Callable

from forward.system import System

# From the best fit's star, planet and orbit to a warning that says what to change, or to None if the choice holds.
SettledChoice = Callable[[System], str | None]
