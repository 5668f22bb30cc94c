"""The status monitor: the instrument's one error state, which only RECOVER clears."""

import logging
from collections.abc import Awaitable, Callable

from ioc.signals.kinds import Choice, Text
from ioc.signals.refused import Refused, rechecked_by
from ioc.signals.signal import Alarm, Group

from .notices import Notices

log = logging.getLogger(__name__)
_MAX_CAUSES = 5


class StatusMonitor:
    def __init__(self, group: Group, recover: Callable[[], Awaitable[None]]) -> None:
        self.state = group.status(
            "State_RBV", Choice("OK", "Error"), "OK", "Instrument error state"
        )
        self.message = group.status("Message_RBV", Text(), "", "The causes of the error")
        self.recover = group.action("Recover", "Clear the error, restarting what died", recover)
        self.listeners: dict[Callable[[str], None], None] = {}
        self.notices = Notices()
        self.raised = 0
        self._causes: list[str] = []

    @property
    def error(self) -> bool:
        return self.state.value == "Error"

    def report(self, text: str) -> None:
        """A line for every client of the command socket."""
        for listener in list(self.listeners):
            listener(text)

    def fail(self, cause: str) -> None:
        self.raised += 1
        if cause not in self._causes:
            log.error("%s", cause)
            self._causes = [*self._causes[: _MAX_CAUSES - 1], cause]
            self.message.set("; ".join(self._causes), Alarm.MAJOR)
            self.state.set("Error", Alarm.MAJOR)
            self.report(f"SM error: {cause}")

    def clear(self) -> None:
        self._causes = []
        self.message.set("")
        self.state.set("OK")
        self.notices.review()

    def refusal(self) -> str:
        """Why nothing may start, while there is an error."""
        if not self.error:
            return ""
        return f"the instrument is in error until Recover: {self.message.value}"

    def require_ok(self) -> None:
        if refusal := self.refusal():
            with rechecked_by(self.require_ok):
                raise Refused(refusal)
