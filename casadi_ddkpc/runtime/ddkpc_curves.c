/* The static curves of a chain. model/curves.py explains them and the constants. */
#include "ddkpc_problem.h"

#define MOST_INVERSION_STEPS 16
#define INVERTED_STEP DDKPC_FOR_TYPE(1e-8, 1e-4)

/* The numbers of a piece: its left knot, and the cubic in the distance from there. */
enum { KNOT, CONSTANT, LINEAR, SQUARE, CUBE, PIECE_LENGTH };

int ddkpc_is_curved(const ddkpc_problem *p, int channel) { return p->knots && p->curve_starts[channel] >= 0; }

/* The last piece whose number `key` is at most `value`, or else the first. */
static int piece_of(const ddkpc_problem *p, const ddkpc_real *curve, int key, ddkpc_real value) {
    int piece = 0;
    for (int i = 1; i <= p->knots; i++) piece += value >= curve[i * PIECE_LENGTH + key];
    return piece;
}

static ddkpc_curve_point cubic(const ddkpc_real *piece, ddkpc_real distance) {
    const ddkpc_real cubed = piece[CUBE] * distance;
    ddkpc_curve_point point;
    point.value = ((cubed + piece[SQUARE]) * distance + piece[LINEAR]) * distance + piece[CONSTANT];
    point.slope = (3 * cubed + 2 * piece[SQUARE]) * distance + piece[LINEAR];
    point.bend = 6 * cubed + 2 * piece[SQUARE];
    return point;
}

ddkpc_curve_point ddkpc_straighten(const ddkpc_problem *p, int channel, ddkpc_real cell) {
    const ddkpc_real *curve = p->curves + p->curve_starts[channel];
    const ddkpc_real *piece = curve + PIECE_LENGTH * piece_of(p, curve, KNOT, cell);
    return cubic(piece, cell - piece[KNOT]);
}

ddkpc_curve_point ddkpc_restore(const ddkpc_problem *p, int channel, ddkpc_real straight) {
    const ddkpc_real *curve = p->curves + p->curve_starts[channel];
    const int number = piece_of(p, curve, CONSTANT, straight);
    const ddkpc_real *piece = curve + PIECE_LENGTH * number, *next = piece + PIECE_LENGTH;
    ddkpc_real distance = (straight - piece[CONSTANT]) / piece[LINEAR];
    ddkpc_curve_point forward, inverse;
    if (0 < number && number < p->knots) {
        const ddkpc_real width = next[KNOT] - piece[KNOT];
        distance = width * (straight - piece[CONSTANT]) / (next[CONSTANT] - piece[CONSTANT]);
        for (int i = 0; i < MOST_INVERSION_STEPS; i++) {
            const ddkpc_curve_point at = cubic(piece, distance);
            const ddkpc_real step = (straight - at.value) / at.slope;
            distance = ddkpc_clip(distance + step, 0, width);
            if (ddkpc_abs(step) <= INVERTED_STEP) break;
        }
    }
    forward = cubic(piece, distance);
    inverse.value = piece[KNOT] + distance;
    inverse.slope = 1 / forward.slope;
    inverse.bend = -forward.bend * inverse.slope * inverse.slope * inverse.slope;
    return inverse;
}
