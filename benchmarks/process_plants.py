"""Two processes from the literature. Inputs lie within ±1, and outputs are deviations from the published rest."""

import casadi as ca
import numpy as np
import scipy.optimize

from casadi_ddkpc.plants import EquationPlant

PK1, PK2 = 6.35, 10.25


def charge_balance(ph, wa, wb):
    """Return what is zero at the pH of a solution with the reaction invariants Wa and Wb, in mol/l."""
    carbonate = (1 + 2 * 10 ** (ph - PK2)) / (1 + 10 ** (PK1 - ph) + 10 ** (ph - PK2))
    return wa + 10 ** (ph - 14) - 10**-ph + wb * carbonate


def ph_of(wa: ca.SX, wb: ca.SX) -> ca.SX:
    """Bisection finds the root, and Newton steps give it its derivatives."""
    ph, width = ca.SX(7.0), 7.0
    for _ in range(10):
        width /= 2
        ph -= width * ca.sign(charge_balance(ph, wa, wb))
    unknown = ca.SX.sym("ph")
    balance = charge_balance(unknown, wa, wb)
    newton_step = balance / ca.jacobian(balance, unknown)
    for _ in range(3):
        ph -= ca.substitute(newton_step, unknown, ph)
    return ph


class Neutralisation(EquationPlant):
    """A base flow neutralises an acid and a buffer in a stirred tank, sampled every 15 s.

    From Henson and Seborg, "Adaptive nonlinear control of a pH neutralization process", IEEE Transactions on Control
    Systems Technology 2 (1994). The states are the pH less 7, Wa and Wb in mmol/l, and the level in cm.
    """

    defaults = {"acid": 16.6, "buffer": 0.55}  # In ml/s.
    input_names, output_names = ("base",), ("pH",)
    rest_input, rest_state, dt = (0.0,), (0.0, -0.436, 0.528, 14.0), 15.0
    BASE, BASE_SPAN = 15.6, 4.0
    AREA, VALVE = 207.0, 8.75
    # In mmol/l, for the acid, the buffer and the base.
    WA, WB = (3.0, -30.0, -3.05), (0.0, 30.0, 0.05)

    def derivative(self, x, u, p):
        _, wa, wb, level = ca.vertsplit(x)
        flows = ca.vertcat(p["acid"], p["buffer"], self.BASE + self.BASE_SPAN * u)
        volume = self.AREA * level
        rise = (ca.sum1(flows) - self.VALVE * ca.sqrt(level)) / self.AREA
        mixing = [ca.dot(flows, ca.DM(fed) - held) / volume for fed, held in ((self.WA, wa), (self.WB, wb))]
        return ca.vertcat(0, *mixing, rise)

    def advance(self, x, u, p):
        following = super().advance(x, u, p)
        wa, wb = ca.SX.sym("wa"), ca.SX.sym("wb")
        ph = ca.Function("ph", [wa, wb], [ph_of(wa, wb)])
        return ca.vertcat(ph(following[1] / 1000, following[2] / 1000) - 7, following[1:])


# From the reboiler to the total condenser. Flows are in kmol/min.
STAGES, FEED_STAGE = 41, 20
VOLATILITY, HOLDUP = 1.5, 0.5
REFLUX, BOILUP, FLOW_SPAN = 2.70629, 3.20629, 0.05
PURITIES = np.array([0.99, 0.01])


def column_step(x, reflux, boilup, feed_share, minutes: float) -> list:
    """Return the liquid's compositions a little later, for a feed of 1 kmol/min.

    The trays settle in seconds, so the step is implicit. With the equilibrium ratios held, it is tridiagonal.
    """
    rising = [boilup * VOLATILITY / (1 + (VOLATILITY - 1) * each) for each in x[:-1]] + [0]
    falling = [0] + [reflux + (stage <= FEED_STAGE) for stage in range(1, STAGES)]
    drawn = {0: reflux + 1 - boilup, STAGES - 1: boilup - reflux}
    pivots, sides = [], []
    for stage in range(STAGES):
        pivot = HOLDUP / minutes + rising[stage] + falling[stage] + drawn.get(stage, 0)
        side = HOLDUP / minutes * x[stage] + feed_share * (stage == FEED_STAGE)
        if stage:
            factor = rising[stage - 1] / pivots[-1]
            pivot -= factor * falling[stage]
            side += factor * sides[-1]
        pivots.append(pivot)
        sides.append(side)
    following = [sides[-1] / pivots[-1]]
    for stage in reversed(range(STAGES - 1)):
        following.insert(0, (sides[stage] + falling[stage + 1] * following[0]) / pivots[stage])
    return following


def _column_at_rest() -> np.ndarray:
    start = np.linspace(0.01, 0.99, STAGES)
    return scipy.optimize.fsolve(lambda x: x - column_step(x, REFLUX, BOILUP, 0.5, 1.0), start)


class Column(EquationPlant):
    """The binary "column A" with reflux and boilup as inputs, sampled every 4 minutes.

    From Skogestad and Morari, "Understanding the dynamic behavior of distillation columns", Industrial and Engineering
    Chemistry Research 27 (1988). The states are the top's and the bottom's deviation, and then all compositions.
    """

    defaults = {"feed_share": 0.5}
    input_names, output_names = ("reflux", "boilup"), ("top", "bottom")
    rest_input, rest_state, dt = (0.0, 0.0), (0.0, 0.0, *_column_at_rest()), 240.0

    def derivative(self, x, u, p):
        raise NotImplementedError

    def advance(self, x, u, p):
        liquid = ca.vertsplit(x[2:])
        reflux, boilup = REFLUX + FLOW_SPAN * u[0], BOILUP + FLOW_SPAN * u[1]
        for _ in range(self.substeps):
            liquid = column_step(liquid, reflux, boilup, p["feed_share"], self.dt / 60 / self.substeps)
        return ca.vertcat(ca.vertcat(liquid[-1], liquid[0]) - PURITIES, *liquid)
