/* What online learning on a chain works with. control/compiled_learning.py fills the fields, and names their twins. */
#ifndef DDKPC_LEARNER_H
#define DDKPC_LEARNER_H

#include "../ddkpc_loop.h"

#define DDKPC_LEARNER_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE)                                                \
    /* The active dictionary. The factor and the Gram matrix have `stride` columns. */                               \
    INTEGER(budget) INTEGER(stride) INTEGER(point_size) INTEGER(radial) INTEGER(check_every)                         \
    NUMBER(level) /* K(p, p) of a radial kernel */                                                                   \
    NUMBER(gamma) NUMBER(greatest_drift) SPARSE(to_point) /* from [z; 1] */                                          \
    ARRAY(active_tally) ARRAY(centres) ARRAY(targets) ARRAY(factor) ARRAY(gram)                                      \
    /* Which windows come and go. */                                                                                 \
    INTEGER(recent_quota) INTEGER(ring_rows) NUMBER(period) NUMBER(max_age) NUMBER(protect_steps)                    \
    NUMBER(nu) NUMBER(bias_gain) NUMBER(most_error) NUMBER(most_bias) NUMBER(ageing)                                 \
    ARRAY(usual_error) ARRAY(tally) ARRAY(born) ARRAY(epoch) ARRAY(bias) ARRAY(record_tally) ARRAY(ring)             \
    /* From a window to its entry. `cells` are those of a step's raw regressor, and `scale` turns that into z. */    \
    INTEGER(load_steps) INDEXES(cells) SPARSE(scale)                                                                 \
    ARRAY(unit) ARRAY(target_offset) ARRAY(to_load) ARRAY(from_load) ARRAY(unexplained)                              \
    /* The basis. Both maps take [k(z); z; 1]. The second has no rows if the basis cannot grow. */                   \
    INTEGER(features) ARRAY(to_functions) INTEGER(explaining_rows) INTEGER(novelty_rows) ARRAY(novelty_map)          \
    NUMBER(most_unexplained) NUMBER(stalest) ARRAY(ridges) ARRAY(theta)                                              \
    /* For each function, a row of what it adds to an output's weights, linear, offset, raw_affine and slopes. */    \
    INTEGER(effect_count) ARRAY(effects) INTEGER(slope_count) NUMBER(most_moved) NUMBER(weight_rounding)             \
    ARRAY(tuned) ARRAY(slopes) /* NULL without offset correction */                                                  \
    /* What the problem and the dictionary point to. */                                                              \
    ARRAY(weights) ARRAY(linear) ARRAY(offset) ARRAY(raw_weights) ARRAY(raw_affine)

/* The learner's own arrays, each with its length for the learner l, the settings s and the problem p. */
#define DDKPC_LEARNER_ARRAYS(X, l, s, p)                                                                             \
    X(points, l->point_size * l->stride) X(log_weights, l->stride) /* as in ddkpc_problem */                         \
    X(precision, l->stride) X(column, l->stride) X(whitened, l->stride) X(normal, l->stride) X(across, l->stride)    \
    X(rows, (s->past + s->horizon + 1) * (p->inputs + s->disturbances + p->outputs))                                 \
    X(errors, s->horizon * p->outputs) X(load, p->outputs) X(learned, p->outputs)                                    \
    X(point, l->point_size) X(terms, p->entries + s->dictionary->size + 1) /* [k(z); z; 1] */                        \
    X(values, DDKPC_PADDED(p->outputs + l->features))                      /* of the basis' functions */             \
    X(table, (l->features + p->outputs) * l->stride) /* the entries' features and then their targets, in columns */  \
    X(moments, (l->features + p->outputs) * l->features) X(root, l->features * l->features)                          \
    X(solved, p->outputs * l->features) X(published, p->outputs * l->effect_count)

#define DDKPC_SHARED(name) double *name;
typedef struct {
    DDKPC_LEARNER_FIELDS(DDKPC_INTEGER, DDKPC_NUMBER, DDKPC_SHARED, DDKPC_INDEXES, DDKPC_SPARSE)
    DDKPC_LEARNER_ARRAYS(DDKPC_POINTER, l, s, p)
    /* Tunes the offset's filter to `slopes`, and tells whether it could. */
    int (*retune)(void *context);
    void *context;
    double own;    /* K(z, z) of the candidate */
    double tabled; /* `table` holds the entries that were born by this step */
    int worn;      /* whether the factor must be computed afresh */
} ddkpc_learner;

/* The places in the three tallies, and the reasons for an admission, as in Python. */
enum { COUNT, UPDATES };
enum { STEP, SURPRISES, CHANGED };
enum { ADMITTED, PRUNED, REBUILT, REBUILD_FAILED, WRITTEN };
enum { NO_REASON, BADLY_PREDICTED, NOVEL, REPLACES_AN_OLD_ENTRY };

#endif
