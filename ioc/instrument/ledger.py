"""Keeps every exposure's account. Replies, readbacks and the night log all report from here."""

import json
import logging
import time
from collections.abc import Sequence

from ioc.exposure.outcome import Account, Ids, Outcome, observing_day, planned_ns
from ioc.signals.kinds import Choice, Name, Text
from ioc.signals.signal import Alarm, Group
from pixelserver.messages import READS, Saved, Sent, Unsaved

from .monitor import StatusMonitor
from .nightlog import NightLog

log = logging.getLogger(__name__)
_REMEMBERED = 1000  # closed accounts, as WriteFile may still save an array's last image
_OUTCOMES = Choice("None", *(outcome.title() for outcome in Outcome))
_ALARMS = {Outcome.KEPT: Alarm.MAJOR, Outcome.FAILED: Alarm.MAJOR}
_ACCOUNT_BYTES = 8192


class Readbacks:
    """One array's signals of its exposures."""

    def __init__(self, group: Group) -> None:
        status = group.status
        self.begun = status("ExposureId_RBV", Name(), "", "The exposure that began last")
        self._account = status("Account_RBV", Text(_ACCOUNT_BYTES), "", "The last outcome, as JSON")
        self._id = status("OutcomeId_RBV", Name(), "", "The exposure that ended last")
        self._cause = status("OutcomeCause_RBV", Text(), "", "Why it is not all that was asked")
        self._outcome = status("Outcome_RBV", _OUTCOMES, "None", "What became of that exposure")

    def show(self, account: Account) -> None:
        """Outcome_RBV comes last. An amendment to an earlier exposure changes nothing."""
        if account.id < self._id.value:
            return
        fields = {"id": account.id, "outcome": account.outcome, "cause": account.cause[:500]}
        files = list(account.files)
        while len(text := json.dumps(fields | {"files": files})) >= _ACCOUNT_BYTES:
            files.pop()
        self._account.post(text)
        self._id.set(account.id)
        self._cause.set(account.cause)
        doubt = Alarm.MINOR if account.failed else Alarm.NONE
        self._outcome.post(account.outcome.title(), _ALARMS.get(account.outcome, doubt))


class Ledger:
    """An outcome is amended only when its facts change, as when a kept image is written."""

    def __init__(self, night_log: NightLog, monitor: StatusMonitor) -> None:
        self.night_log = night_log
        self.readbacks: dict[str, Readbacks] = {}
        self._monitor = monitor
        self._ids = Ids()
        self._told = ""
        self._accounts: dict[str, Account] = {}

    def new(self, arrays: Sequence[str]) -> Account:
        """An account counts for nothing until it is begun."""
        exposure = self._ids.new()
        return Account(exposure, observing_day(planned_ns(exposure)), list(arrays))

    def begin(self, account: Account) -> None:
        self._accounts[account.id] = account
        closed = [each.id for each in self._accounts.values() if not each.may_change]
        for exposure in closed[:-_REMEMBERED]:
            del self._accounts[exposure]
        self.night_log.note(account, is_new=True)
        for name in account.arrays:
            self.readbacks[name].begun.set(account.id)

    def end(self, account: Account) -> None:
        if not account.ended:
            account.ended = True
            self._publish(account)

    def _publish(self, account: Account) -> None:
        if not account.ended:
            return
        self.night_log.note(account)
        told = f"exposure {account.id} {account.outcome}: {account.cause}".removesuffix(": ")
        if told != self._told:
            log.log(logging.WARNING if account.failed else logging.INFO, "%s", told)
            if account.cause:
                self._monitor.report(told)
        self._told = told
        for name in account.arrays:
            if readbacks := self.readbacks.get(name):
                readbacks.show(account)

    def take_up(self) -> None:
        """Takes the exposures that the last IOC left. They end once their files are sought."""
        for account in self.night_log.left_open():
            self._accounts[account.id] = account
            if not account.ended:
                account.fail("the IOC ended during the exposure")
                account.in_doubt = True

    def in_doubt(self) -> list[Account]:
        return [account for account in self._accounts.values() if account.in_doubt]

    def resolve(self, account: Account, for_good: bool) -> None:
        """A pixel server has told of the files that it could find. Another may still be writing."""
        account.in_doubt = not for_good
        if account.ended:
            self.night_log.note(account)
        self.end(account)

    def get(self, exposure: str | None) -> Account | None:
        return self._accounts.get(exposure or "")

    def on_saved(self, array: str, saved: Saved) -> None:
        """The file of raw commands has no exposure, and gets a row of its own."""
        if saved.exposure is None:
            account = self.new([array])
            account.type = "RAW"
            account.end_ns = time.time_ns()
            account.files.append(saved.path)
            account.ended = True
            self.night_log.note(account, is_new=True)
        elif known := self._accounts.get(saved.exposure):
            paths = known.reads if saved.destination == READS else known.files
            if saved.path not in paths:
                paths.append(saved.path)
                self._publish(known)
        elif saved.destination != READS:
            self.night_log.add_file(saved.exposure, saved.path)

    def on_sent(self, sent: Sent) -> None:
        if account := self.get(sent.exposure):
            if sent.problem:
                account.note(f"{sent.destination}: {sent.problem}")
            else:
                account.sent_to.append(f"{sent.destination} {sent.receiver}")
            self._publish(account)

    def on_unsaved(self, array: str, unsaved: Unsaved) -> None:
        if unsaved.exposures is None:  # the pixel server has yet to learn which release this is
            return
        held = unsaved.exposures
        for account in self._accounts.values():
            if account.id in held and array not in account.kept_on:
                account.kept_on.append(array)
                self._publish(account)
            elif account.id not in held and array in account.kept_on:
                account.kept_on.remove(array)
                if not (account.files or account.discarded or account.sent_to):
                    account.fail("its pixel server has ended")
                    account.in_doubt = True  # as it may have saved the image somewhere first
                self._publish(account)

    def doubt_kept(self, array: str) -> None:
        """Its pixel server may have ended, and saved its kept images somewhere first."""
        for account in self._accounts.values():
            account.in_doubt |= array in account.kept_on

    def discard_kept(self, array: str) -> None:
        """Call it before the pixel server is told."""
        for account in self._accounts.values():
            if array in account.kept_on:
                account.discard("discarded by fits1:Discard")
