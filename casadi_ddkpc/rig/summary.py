"""What a run on a rig returns."""

from dataclasses import dataclass, field

from ..data.log import Log
from ..model.predictor import Predictor


@dataclass
class Summary:
    """What happened in a run on a rig.

    Attributes:
        samples: Those that were run. Of these, `lost` had a lost reading or a write that failed.
        overruns, missed: How often a sample's work took too long, and the samples left out for that.
        jitter_ms: How late the samples began: the "median", the 99th percentile "p99", and the "worst".
        safe: Whether the device confirmed the safe inputs at the end.
        refit: From `operate`, whether the prediction error grew enough to fit again.
        calmed: From `operate`, the samples in which the guard against hunting calmed the loop.
        overridden: The samples in which the device had another input than the one that was written.
        disabled: The samples in which [enable] was 0.
        messages: The latest that were shown.
        log, model: From `experiment`, the rows of this run, and the predictor that was fitted to check them.
    """

    samples: int = 0
    lost: int = 0
    overruns: int = 0
    missed: int = 0
    reconnections: int = 0
    jitter_ms: dict[str, float] = field(default_factory=dict)
    safe: bool = False
    refit: bool = False
    messages: list[str] = field(default_factory=list)
    log: Log | None = None
    model: Predictor | None = None
    calmed: int = 0
    overridden: int = 0
    disabled: int = 0

    def __str__(self) -> str:
        jitter = ", ".join(f"{name} {value:.2f}" for name, value in self.jitter_ms.items())
        return (
            f"{self.samples} samples: {self.lost} lost, {self.overruns} overruns, {self.missed} missed, "
            f"{self.reconnections} reconnections. Jitter in ms: {jitter}."
            + f" The loop hunted, and was calmed for {self.calmed} samples." * bool(self.calmed)
            + f" The device had other inputs than ours in {self.overridden} samples." * bool(self.overridden)
            + f" The plant's own control was in charge for {self.disabled} samples." * bool(self.disabled)
            + " The safe inputs were written." * self.safe
        )
