"""The plain records that the simulator takes from the modules of the controller's cost model.

It reads their fields and fills them in, and calls none of their methods. No other file here imports those modules.
"""

from controller.scheduling.charges.account import Account
from controller.scheduling.charges.bonus import Bonus
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.cost import Bill, Flows

__all__ = ["Account", "Bill", "Bonus", "DemandCharge", "Flows"]
