"""What `fit` has been asked to try."""

from dataclasses import dataclass

import numpy as np

from ...data.windows import TIMINGS
from ...model.dictionary import MAX_BUDGET
from ...model.kernels import BASIC_KERNELS, Basic, Kernel
from ...support.checks import flag, positive, whole_number
from ...support.errors import SettingError, unknown_choice
from .likelihood import LIKELIHOOD_SUBSETS

# Entries of a dictionary. The direct form's fit takes a time that grows with their cube.
DEFAULT_BUDGET = 1000
FORMS = ("auto", "direct", "chained")


@dataclass(frozen=True)
class Recipe:
    """The arguments of `fit` that say what to try, checked, and the `subsets` that the likelihood may take."""

    form: str
    budget: int | None
    kernel: Kernel | str | None
    gamma: float | None
    tune: bool
    trend: bool
    standardize: bool
    timing: str
    use_all_windows: bool
    curves: str | bool = "auto"
    subsets: tuple[int, int] = LIKELIHOOD_SUBSETS

    def __post_init__(self) -> None:
        self._check_each_argument()
        self._check_combination()

    def _check_each_argument(self) -> None:
        names = ("auto", *BASIC_KERNELS, "none")
        if not (self.kernel is None or isinstance(self.kernel, Kernel) or self.kernel in names):
            raise unknown_choice("kernel", self.kernel, names)
        if self.curves is not False and not (isinstance(self.curves, str) and self.curves == "auto"):
            raise SettingError(f"curves must be 'auto' or False, but is {self.curves!r:.60}.")
        if self.form not in FORMS:
            raise unknown_choice("form", self.form, FORMS)
        if self.timing not in TIMINGS:
            raise unknown_choice("timing", self.timing, TIMINGS)
        for name in ("tune", "trend", "standardize", "use_all_windows"):
            object.__setattr__(self, name, flag(name, getattr(self, name)))
        if self.budget is not None:
            whole_number("budget", self.budget, most=MAX_BUDGET)
        if self.gamma is not None:
            positive("gamma", self.gamma)

    def _check_combination(self) -> None:
        if not self.has_kernel and not self.trend:
            raise SettingError("With neither a kernel nor the trend nothing is left to predict with. Keep one.")
        if self.form == "chained" and self.direct_only:
            raise SettingError(f"{self.direct_only[0]} is for the direct form. Leave it out, or leave out form.")

    @property
    def direct_only(self) -> list[str]:
        """The settings in use that the chained form does not have."""
        used = {
            "trend=False": not self.trend,
            "standardize=False": not self.standardize,
            "timing='paper'": self.timing == "paper",
            "use_all_windows=False": not self.use_all_windows,
            "tune=True": self.tune and isinstance(self.kernel, Kernel),
            "A sum or product of kernels": isinstance(self.kernel, Kernel) and not isinstance(self.kernel, Basic),
        }
        return [name for name, in_use in used.items() if in_use]

    @property
    def scale_count(self) -> int:
        """The number of length scales of a given kernel, or 1."""
        return int(np.size(getattr(self.kernel, "length_scale", 1.0)))

    @property
    def max_entries(self) -> int:
        """The most entries that a dictionary may have."""
        return self.budget or MAX_BUDGET

    @property
    def has_kernel(self) -> bool:
        """Whether a kernel is to be tried."""
        return self.kernel not in (None, "none")

    @property
    def may_have_curves(self) -> bool:
        """Whether static curves are to be tried. A linear fit stays linear, and a given kernel sees what it was for."""
        return bool(self.curves) and self.has_kernel and not self.has_given_values

    @property
    def family(self) -> type[Basic]:
        """The kind of kernel to tune, if none is given."""
        return BASIC_KERNELS["gaussian" if self.kernel == "auto" else str(self.kernel)]

    @property
    def has_given_values(self) -> bool:
        """Whether the kernel's parameters or γ are given."""
        return isinstance(self.kernel, Kernel) or self.gamma is not None

    @property
    def may_fall_back(self) -> bool:
        """Whether the trend alone may be returned in place of a kernel."""
        return self.kernel == "auto" and self.trend

    @property
    def needs_blocks(self) -> bool:
        """Whether anything is left to choose on held-out blocks."""
        return self.has_kernel and (self.tune or isinstance(self.kernel, str) or self.gamma is None)
