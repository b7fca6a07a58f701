/* The static curves of a chain. model/curves.py explains them and the constants. */
#include "ddkpc_problem.h"

#define MOST_INVERSION_STEPS 16
#define INVERTED_STEP DDKPC_FOR_TYPE(1e-8, 1e-4)

/* The numbers of a piece: its left knot, and the cubic in the distance from there. */
enum { KNOT, CONSTANT, LINEAR, SQUARE, CUBE, PIECE_LENGTH };

int ddkpc_is_curved(const ddkpc_problem *p, int channel) { return p->knots && p->curve_starts[channel] >= 0; }

/* The last piece whose number `key` is at most `value`, or else the first. The search walks on from a nearby one. */
static int piece_of(const ddkpc_problem *p, const ddkpc_real *curve, int key, ddkpc_real value, int piece) {
    while (piece > 0 && value < curve[piece * PIECE_LENGTH + key]) piece--;
    while (piece < p->knots && value >= curve[(piece + 1) * PIECE_LENGTH + key]) piece++;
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

void ddkpc_straighten_cells(const ddkpc_problem *p, int channel, int count, ddkpc_real *cells, ddkpc_real *slopes, ddkpc_real *bends) {
    const ddkpc_real *curve = p->curves + p->curve_starts[channel];
    for (int c = 0, number = p->knots / 2; c < count * p->channels; c += p->channels) {
        const ddkpc_real *piece = curve + PIECE_LENGTH * (number = piece_of(p, curve, KNOT, cells[c], number));
        const ddkpc_curve_point point = cubic(piece, cells[c] - piece[KNOT]);
        cells[c] = point.value;
        slopes[c] = point.slope;
        bends[c] = point.bend;
    }
}

/* Newton's method takes each step for all cells at once, since those need not wait for each other. Meanwhile `slopes`
   hold the distances from the left knots, and `bends` the numbers of the pieces. */
void ddkpc_restore_cells(const ddkpc_problem *p, int channel, int count, ddkpc_real *cells, ddkpc_real *slopes, ddkpc_real *bends) {
    const ddkpc_real *curve = p->curves + p->curve_starts[channel];
    const int end = count * p->channels;
    ddkpc_real longest = 1;
    for (int c = 0, number = p->knots / 2; c < end; c += p->channels) {
        const ddkpc_real *piece = curve + PIECE_LENGTH * (number = piece_of(p, curve, CONSTANT, cells[c], number));
        const ddkpc_real *next = piece + PIECE_LENGTH, rise = cells[c] - piece[CONSTANT];
        const int is_inner = 0 < number && number < p->knots;
        slopes[c] = is_inner ? (next[KNOT] - piece[KNOT]) * rise / (next[CONSTANT] - piece[CONSTANT]) : rise / piece[LINEAR];
        bends[c] = (ddkpc_real)number;
    }
    for (int i = 0; i < MOST_INVERSION_STEPS && longest > INVERTED_STEP; i++) {
        longest = 0;
        for (int c = 0; c < end; c += p->channels) {
            const int number = (int)bends[c];
            const ddkpc_real *piece = curve + PIECE_LENGTH * number;
            if (0 < number && number < p->knots) {
                const ddkpc_curve_point at = cubic(piece, slopes[c]);
                const ddkpc_real step = (cells[c] - at.value) / at.slope;
                slopes[c] = ddkpc_min(ddkpc_max(slopes[c] + step, 0), piece[PIECE_LENGTH + KNOT] - piece[KNOT]);
                longest = ddkpc_max(longest, ddkpc_abs(step));
            }
        }
    }
    for (int c = 0; c < end; c += p->channels) {
        const ddkpc_real *piece = curve + PIECE_LENGTH * (int)bends[c];
        const ddkpc_curve_point forward = cubic(piece, slopes[c]);
        const ddkpc_real slope = 1 / forward.slope;
        cells[c] = piece[KNOT] + slopes[c];
        slopes[c] = slope;
        bends[c] = -forward.bend * slope * slope * slope;
    }
}

ddkpc_curve_point ddkpc_straighten(const ddkpc_problem *p, int channel, ddkpc_real cell) {
    ddkpc_curve_point point = {cell, 1, 0};
    ddkpc_straighten_cells(p, channel, 1, &point.value, &point.slope, &point.bend);
    return point;
}

ddkpc_curve_point ddkpc_restore(const ddkpc_problem *p, int channel, ddkpc_real straight) {
    ddkpc_curve_point point = {straight, 1, 0};
    ddkpc_restore_cells(p, channel, 1, &point.value, &point.slope, &point.bend);
    return point;
}
