/* The guard against hunting. control/hunting.py and control/guard.py explain it, its constants and these fields. */
#ifndef DDKPC_GUARD_H
#define DDKPC_GUARD_H

#include "ddkpc_problem.h"

#define DDKPC_SIGNAL_COUNT 5

#define DDKPC_GUARD_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE)                    \
    INTEGER(time_scale) /* 0 turns the guard off */                                    \
    INTEGER(rows) NUMBER(least_gain) NUMBER(bar) SPARSE(from_rows) ARRAY(attenuations) \
    INDEXES(goal_cells) ARRAY(goal_weights)

typedef struct {
    DDKPC_MEMBERS(DDKPC_GUARD_FIELDS)
} ddkpc_guard_settings;

/* These three structs hold nothing but numbers of one type, since they lie in the loop's memory. */
typedef struct {
    ddkpc_real samples, commanded, output, change, own, measured, in_phase;
} ddkpc_sums;

typedef struct {
    ddkpc_real direction, start, extreme, last_size, count;
    ddkpc_sums sums;
} ddkpc_swing;

typedef struct {
    ddkpc_real level, watching, quiet, patience, on_trial, barred, peak, worst_allowed;
} ddkpc_calming;

/* How many numbers the state has for a problem p. */
#define DDKPC_GUARD_LENGTH(p)                                                                     \
    ((int)((sizeof(ddkpc_calming) + p->inputs * sizeof(ddkpc_swing)) / sizeof(ddkpc_real)) + 3 * p->inputs + \
     (2 * DDKPC_SIGNAL_COUNT + 2) * p->outputs)

typedef struct {
    const ddkpc_guard_settings *settings;
    const ddkpc_problem *problem;
    ddkpc_calming *calming;
    ddkpc_swing *swings;
    ddkpc_real *given, *centre, *goals, *trend, *smoothed;
} ddkpc_guard;

/* Lays the state out in `memory`. */
DDKPC_API void ddkpc_guard_init(ddkpc_guard *guard, const ddkpc_guard_settings *settings, const ddkpc_problem *problem, ddkpc_real *memory);

/* Begins a run in which the plant has the input u. */
DDKPC_API void ddkpc_guard_start(ddkpc_guard *guard, const ddkpc_real *u);

/* Forgets the swings so far, as when something outside the loop has moved the inputs. */
DDKPC_API void ddkpc_guard_excuse_swings(ddkpc_guard *guard);

/* Takes note of what really reached one input. Returns what that makes of the value that was planned. */
DDKPC_API ddkpc_real ddkpc_guard_as_planned(ddkpc_guard *guard, int input, ddkpc_real applied, ddkpc_real planned);

/* Takes in the newest settings->rows rows, the planned inputs and the outputs in the last of them, and the step's data. */
DDKPC_API void ddkpc_guard_watch(ddkpc_guard *guard, const ddkpc_real *rows, const ddkpc_real *planned, const ddkpc_real *y,
                                 const ddkpc_real *data);

/* Turns the planned input u into the one to give: with `hold`, the last again. */
DDKPC_API void ddkpc_guard_calm(const ddkpc_guard *guard, int hold, ddkpc_real *u);

DDKPC_API void ddkpc_guard_note_given(ddkpc_guard *guard, const ddkpc_real *u);

/* The parts in ddkpc_hunting.c. The first filters the newest signals, and returns that sample's sums. */
DDKPC_API ddkpc_sums ddkpc_follow_signals(ddkpc_guard *guard, const ddkpc_real *rows, ddkpc_real commanded);
DDKPC_API void ddkpc_follow_swing(ddkpc_guard *guard, int input, ddkpc_real u, const ddkpc_sums *sample);

#endif
