"""Control's best estimate of the peaks so far.

The books give a device that is silent no credit, so their peak errs high. Control would take such a peak for one that
is paid for already, and let the true one rise to it. So it keeps accounts of its own, by what is likely.
"""

from __future__ import annotations

from controller.scheduling.charges.account import Account, Usage
from controller.scheduling.cost import account_of, settle
from controller.scheduling.model import Plant, Stores


class PeakEstimate:
    def __init__(self, plant: Plant, books: Stores, saved: tuple[Account, ...]) -> None:
        """An account that was not saved begins as the books have it."""
        self._plant, self._charges = plant, [charge for charge in plant.charges if charge is not plant.bonus]
        known = books._replace(accounts=saved + books.accounts)
        self._stores = books._replace(accounts=tuple(account_of(known, charge) for charge in self._charges))

    def take(self, net_kw: float, supplied_kw: float, time: float, seconds: float) -> None:
        """`supplied_kw` is what all devices are likely to give, less what they draw."""
        usage = Usage(time, seconds, net_kw, *self._plant.grid.step(net_kw - supplied_kw)[:2])
        self._stores = settle(self._charges, self._stores, usage)[1]

    def in_place_of(self, books: Stores) -> Stores:
        """The books' stores, with these peaks."""
        own = self._stores.accounts
        others = tuple(account for account in books.accounts if account.key not in {each.key for each in own})
        return books._replace(peak_kw=own[0].level, month=own[0].period, accounts=own + others)

    def saved(self) -> tuple[Account, ...]:
        return self._stores.accounts
