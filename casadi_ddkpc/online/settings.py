"""What the user chooses about online learning."""

from dataclasses import dataclass

from ..model.dictionary import MAX_BUDGET
from ..support.checks import positive, whole_number
from ..support.errors import unknown_choice

POLICIES = ("adaptive", "paper")


@dataclass(frozen=True)
class Online:
    """Settings for learning from the running plant.

    Args:
        budget: M_dict, the most entries in the dictionary.
        period: T₀, the steps from one snapshot to the next.
        policy: "adaptive" admits a window that is novel or badly predicted, and prunes by redundancy and age.
            "paper" admits on novelty alone, and prunes the most redundant entry.
        nu: ν. A window is novel if the entries leave more than this unexplained of it, which is the test of
            approximate linear dependence (ALD). By default it is taken from the first entries, each left out in turn.
        recent_quota: This many of the newest entries are never pruned.
        protect_steps: An entry is not pruned for this many steps after it came.
        max_age: An entry older than this many steps makes room for the next window, novel or not.

    Raises:
        SettingError: If an argument has a bad value.
    """

    budget: int = 200
    period: int = 10
    policy: str = "adaptive"
    nu: float | None = None
    recent_quota: int = 0
    protect_steps: int = 0
    max_age: int | None = None

    def __post_init__(self) -> None:
        whole_number("budget", self.budget, 2, MAX_BUDGET)
        whole_number("period", self.period)
        whole_number("recent_quota", self.recent_quota, 0, self.budget - 1)
        whole_number("protect_steps", self.protect_steps, 0)
        if self.max_age is not None:
            whole_number("max_age", self.max_age)
        if self.nu is not None:
            positive("nu", self.nu, or_zero=True, or_infinite=True)
        if not isinstance(self.policy, str) or self.policy not in POLICIES:
            raise unknown_choice("online policy", self.policy, POLICIES)
